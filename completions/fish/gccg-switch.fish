complete -c gccg-switch -s o -l output -d 'Write to this file, not to standard output' -r -F
complete -c gccg-switch -l at -d 'Switch at an output frame (100), a COT (1700000004:0) or a timecode of the input on air (10:00:04:00); repeatable, in order' -r
complete -c gccg-switch -l schedule -d 'A file of such commands, one a line' -r -F
complete -c gccg-switch -l control -d 'A FIFO to take such commands from while running; an input\'s number alone means now' -r -F
complete -c gccg-switch -l budget -d 'How far an input\'s Tmin and T99 may be from input 0\'s' -r
complete -c gccg-switch -l tmin -d 'The least latency to advertise for this step' -r
complete -c gccg-switch -l t99 -d 'The latency to advertise that this step keeps 99.9% of the time [default: Tmin]' -r
complete -c gccg-switch -l force -d 'Make a switch that is outside the budget, flagged as a discontinuity'
complete -c gccg-switch -s q -l quiet -d 'Print errors only'
complete -c gccg-switch -s v -l verbose -d 'Print more detail'
complete -c gccg-switch -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-switch -s V -l version -d 'Print version'
