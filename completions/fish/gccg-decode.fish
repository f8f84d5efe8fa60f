complete -c gccg-decode -s o -l output -d 'Write to this file, not to standard output' -r -F
complete -c gccg-decode -l essence -d 'Work only on the essence with this number, from 0 [default: all]' -r
complete -c gccg-decode -l tmin -d 'The least latency to advertise for this step [default: what the codecs hold back]' -r
complete -c gccg-decode -l t99 -d 'The latency to advertise that this step keeps 99.9% of the time [default: 200ms with FFmpeg, two frames for JPEG XS, and what the codecs hold back; live, more if the first element needs it]' -r
complete -c gccg-decode -l pixel-format -d 'The sampling and depth to convert pictures to, such as yuv422p10le [default: as coded]' -r
complete -c gccg-decode -s q -l quiet -d 'Print errors only'
complete -c gccg-decode -s v -l verbose -d 'Print more detail'
complete -c gccg-decode -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-decode -s V -l version -d 'Print version'
