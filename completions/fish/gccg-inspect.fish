complete -c gccg-inspect -s o -l output -d 'Write to this file, not to standard output' -r -F
complete -c gccg-inspect -l duration -d 'Stop after this much of the input, such as 10s' -r
complete -c gccg-inspect -l select -d 'Take only this stream: ADDR:PORT or SOURCE@GROUP:PORT; repeatable. Beside a URL, the address is listened on too' -r
complete -c gccg-inspect -l fail-on -d 'The least severity that fails the check; implies --check [default: error]' -r -f -a "error\t''
warning\t''
info\t''"
complete -c gccg-inspect -l allow -d 'Findings of this code don\'t fail the check; repeatable' -r
complete -c gccg-inspect -l html -d 'Also write the report as one self-contained page, with pictures and plots' -r -F
complete -c gccg-inspect -l sdp -d 'An SDP file that describes streams of the input; repeatable' -r -F
complete -c gccg-inspect -l size -d 'Picture size, such as 1920x1080' -r
complete -c gccg-inspect -l rate -d 'Frames a second, such as 50, 60000/1001 or 59.94; with no video, the grain rate' -r
complete -c gccg-inspect -l scan -d 'progressive, interlaced, psf or bottom-first' -r
complete -c gccg-inspect -l sampling -d 'YCbCr-4:2:2, YCbCr-4:4:4, YCbCr-4:2:0, RGB or KEY' -r
complete -c gccg-inspect -l depth -d 'Bits a video sample: 8, 10, 12 or 16' -r
complete -c gccg-inspect -l audio-encoding -d 'L16, L24 or AM824' -r
complete -c gccg-inspect -l channels -d 'Audio channels' -r
complete -c gccg-inspect -l sample-rate -d 'Audio samples a second' -r
complete -c gccg-inspect -l interface -d 'The interface that joins multicast groups, by name or address; a second one is for second ST 2022-7 legs' -r
complete -c gccg-inspect -l timeout -d 'End when nothing has come for this long [default: wait for ever]' -r
complete -c gccg-inspect -l buffer -d 'RIST\'s buffer or SRT\'s latency: how long a lost packet is waited for. The receiver adds it to Tmin and T99 [default: 1s]' -r
complete -c gccg-inspect -l passphrase-file -d 'A file that holds the passphrase of an SRT or RIST link' -r -F
complete -c gccg-inspect -l stats -d 'Print a line of JSON counts on standard error this often, while elements flow' -r
complete -c gccg-inspect -l json -d 'Print the report as JSON'
complete -c gccg-inspect -l elements -d 'Print a line of JSON for each element'
complete -c gccg-inspect -l payload-json -d 'Print the payload JSON of the GCCG API for each element, a line each'
complete -c gccg-inspect -l watch -d 'Report every second: as a table on a terminal, and otherwise as a line of JSON'
complete -c gccg-inspect -l check -d 'Exit with 1 if a finding is an error'
complete -c gccg-inspect -l codes -d 'Print the table of every finding\'s code, as Markdown'
complete -c gccg-inspect -l strict-sdp -d 'Refuse an SDP with an unknown type of line, as RFC 8866 asks, where the default skips that line'
complete -c gccg-inspect -s q -l quiet -d 'Print errors only'
complete -c gccg-inspect -s v -l verbose -d 'Print more detail'
complete -c gccg-inspect -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-inspect -s V -l version -d 'Print version'
