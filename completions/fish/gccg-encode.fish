complete -c gccg-encode -s o -l output -d 'Write to this file, not to standard output' -r -F
complete -c gccg-encode -l essence -d 'Work only on the essence with this number, from 0 [default: all]' -r
complete -c gccg-encode -l tmin -d 'The least latency to advertise for this step [default: what the codecs hold back]' -r
complete -c gccg-encode -l t99 -d 'The latency to advertise that this step keeps 99.9% of the time [default: 200ms with FFmpeg, two frames for JPEG XS, and what the codecs hold back; live, more if the first element needs it]' -r
complete -c gccg-encode -l video -d 'h264, h265, jpegxs, or copy to leave it uncompressed [default: h264, or what --encoder makes]' -r
complete -c gccg-encode -l audio -d 'What sound becomes' -r -f -a "aac\t'AAC-LC at 96 kb/s a channel'
copy\t'Leave it uncompressed'"
complete -c gccg-encode -l bitrate -d 'Bits a second of each video, such as 10M [default: by --bpp]' -r
complete -c gccg-encode -l bpp -d 'Bits a pixel [default: 3 for JPEG XS, 0.15 for H.264, 0.1 for H.265]' -r
complete -c gccg-encode -l keyframes -d 'The longest time between keyframes, which a receiver that joins may have to wait' -r
complete -c gccg-encode -l pixel-format -d 'The sampling and depth to encode, such as yuv422p10le [default: 4:2:0, which ordinary decoders play; for JPEG XS the input\'s]' -r
complete -c gccg-encode -l encoder -d 'FFmpeg\'s video encoder, such as h264_nvenc [default: libx264 or libx265]' -r
complete -c gccg-encode -l slow -d 'Take more time for a better picture at the same rate'
complete -c gccg-encode -s q -l quiet -d 'Print errors only'
complete -c gccg-encode -s v -l verbose -d 'Print more detail'
complete -c gccg-encode -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-encode -s V -l version -d 'Print version'
