complete -c gccg-unpack -s o -l output -d 'Write to this file, not to standard output' -r -F
complete -c gccg-unpack -l essence -d 'The essence with this number, from 0, as gccg-inspect lists them' -r
complete -c gccg-unpack -l format -d 'Video: y4m, yuv (its own planes), pgroup, v210, png or an FFmpeg pixel format. Audio: wav, s16be, s24be, s32le, f32le (each in either byte order) or am824. ANC: jsonl, or srt for its captions. Any: cdi. Pictures and sound together: nut, mkv, mov, or if they are compressed mp4' -r
complete -c gccg-unpack -l captions -d 'Write these captions as SRT [default with --format srt: the first that show text]' -r -f -a "cea608\t'CC1'
cea708\t'Service 1'
teletext\t'The first subtitle page in OP-47'"
complete -c gccg-unpack -l skip -d 'Pass over this many frames first' -r
complete -c gccg-unpack -l frames -d 'Stop after this many frames [default: all; for one PNG file, 1. A name such as f%04d.png gets them all]' -r
complete -c gccg-unpack -l video -d 'The first video essence'
complete -c gccg-unpack -l audio -d 'The first audio essence'
complete -c gccg-unpack -l anc -d 'The first ancillary data essence'
complete -c gccg-unpack -s q -l quiet -d 'Print errors only'
complete -c gccg-unpack -s v -l verbose -d 'Print more detail'
complete -c gccg-unpack -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-unpack -s V -l version -d 'Print version'
