complete -c gccg-align -s o -l output -d 'Write to this file, not to standard output' -r -F
complete -c gccg-align -l essence -d 'Put out this essence of this input, both from 0; repeatable, in the order wanted [default: all]' -r
complete -c gccg-align -l tmin -d 'The least latency to advertise for this step' -r
complete -c gccg-align -l t99 -d 'The latency to advertise that this step keeps 99.9% of the time [default: Tmin]' -r
complete -c gccg-align -s q -l quiet -d 'Print errors only'
complete -c gccg-align -s v -l verbose -d 'Print more detail'
complete -c gccg-align -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-align -s V -l version -d 'Print version'
