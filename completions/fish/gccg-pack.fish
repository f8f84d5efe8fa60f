complete -c gccg-pack -s o -l output -d 'Write to this file, not to standard output' -r -F
complete -c gccg-pack -l video -d 'Y4M, PNG, raw pictures, or an H.264, H.265 or JPEG XS elementary stream, or the pictures of another file; repeatable' -r -F
complete -c gccg-pack -l audio -d 'WAV, raw samples, or the sound of another file; repeatable' -r -F
complete -c gccg-pack -l anc -d 'Ancillary data as JSON Lines, as gccg-unpack writes it; repeatable' -r -F
complete -c gccg-pack -l cdi -d 'The files hold CDI baseline payloads, which this configuration describes: a file, or the strings themselves, one for each --video, --audio and --anc; repeatable' -r
complete -c gccg-pack -l pattern -d 'A test signal' -r -f -a "bars\t'Colour bars with a moving frame counter, and a 1 kHz tone'
tone\t'The tone alone'
reference\t'Timestamps with no essence: a Timing Reference Flow'"
complete -c gccg-pack -l timecode -d 'Add ATC timecode that counts from here, such as 10:00:00:00' -r
complete -c gccg-pack -l frames -d 'Stop after this many frames [default: at the end of the files; for a pattern 100, for a still 1]' -r
complete -c gccg-pack -l start -d 'The first COT and LAT, as seconds:nanoseconds or a date such as 2027-01-31T18:00:00Z [default: the first frame from 1700000000:0]' -r
complete -c gccg-pack -l timing-ref -d 'Take timestamps, GMID and rate from this element stream; alone, strip it to a Timing Reference Flow' -r -F
complete -c gccg-pack -l gmid -d 'The timebase to name [default: the Local Timebase, 02-67-63-FF-FE-63-67-00]' -r
complete -c gccg-pack -l size -d 'Picture size of a pattern or raw file [default for a pattern: 1920x1080]' -r
complete -c gccg-pack -l rate -d 'Frames a second, such as 50, 60000/1001 or 59.94 [default: the file\'s, else 50]' -r
complete -c gccg-pack -l scan -d 'progressive, interlaced, psf or bottom-first [default: the file\'s, else progressive]' -r
complete -c gccg-pack -l pixel-format -d 'An FFmpeg pixel format or v210: what a raw file holds, or what other pictures become [default for a pattern: yuv422p10le]' -r
complete -c gccg-pack -l layout -d 'How pictures lie in the elements [default: pgroup, or as they come]' -r -f -a "pgroup\t'ST 2110-20 pgroups'
planar\t'A plane for each component'"
complete -c gccg-pack -l partial-frame -d 'Keep only this part of each picture; with two fields it counts the rows of one' -r
complete -c gccg-pack -l stripes -d 'Cut each picture into this many elements; 1 joins stripes again' -r
complete -c gccg-pack -l audio-format -d 'What a raw file holds: s16be, s24be, s32le, f32le (each in either byte order) or am824' -r
complete -c gccg-pack -l channels -d 'Channels of a raw file or the tone; 0 leaves the tone out' -r
complete -c gccg-pack -l sample-rate -d 'Samples a second of a raw file or the tone' -r
complete -c gccg-pack -l sample-type -d 'What samples are in the elements [default: as they come]' -r -f -a "pcm\t'32-bit integers'
am824\t'ST 2110-31 subframes'
float\t'32-bit floats'"
complete -c gccg-pack -l realtime -d 'Play out live, on the clock; a pattern then has no end'
complete -c gccg-pack -l from-pgroups -d 'The raw file holds pgroups, with the sampling and depth of --pixel-format'
complete -c gccg-pack -s q -l quiet -d 'Print errors only'
complete -c gccg-pack -s v -l verbose -d 'Print more detail'
complete -c gccg-pack -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-pack -s V -l version -d 'Print version'
