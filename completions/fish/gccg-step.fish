complete -c gccg-step -s o -l output -d 'Write to this file, not to standard output' -r -F
complete -c gccg-step -l tmin -d 'The least latency to advertise for this step' -r
complete -c gccg-step -l t99 -d 'The latency to advertise that this step keeps 99.9% of the time [default: Tmin]' -r
complete -c gccg-step -l via -d 'What the command reads and writes' -r -f -a "elements\t'The element stream'
y4m\t'One video essence, a picture out for each picture in'
wav\t'One audio essence as WAV, a sample out for each sample in'"
complete -c gccg-step -l essence -d 'The essence that goes through the command [default: the first of its kind]' -r
complete -c gccg-step -s q -l quiet -d 'Print errors only'
complete -c gccg-step -s v -l verbose -d 'Print more detail'
complete -c gccg-step -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-step -s V -l version -d 'Print version'
