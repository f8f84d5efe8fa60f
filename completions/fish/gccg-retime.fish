complete -c gccg-retime -s o -l output -d 'Write to this file, not to standard output' -r -F
complete -c gccg-retime -l timing-ref -d 'Retime to this flow\'s timebase, rate and phase' -r -F
complete -c gccg-retime -l rate -d 'Retime to this rate on the Local Timebase [default: the input\'s]' -r
complete -c gccg-retime -l t99 -d 'Temporal Conformance: advertise this accumulated T99, and conceal what would miss it' -r
complete -c gccg-retime -l production -d 'Add a Production Timestamp that has this value at the first element; repeatable' -r
complete -c gccg-retime -l restamp -d 'Leave the content alone, and stamp COT and LAT anew with LAT + T99; the path\'s latency starts again'
complete -c gccg-retime -l keep -d 'Leave the timebase alone: for --t99 or --production by themselves'
complete -c gccg-retime -s q -l quiet -d 'Print errors only'
complete -c gccg-retime -s v -l verbose -d 'Print more detail'
complete -c gccg-retime -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-retime -s V -l version -d 'Print version'
