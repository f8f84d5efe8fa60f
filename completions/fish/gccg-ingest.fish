complete -c gccg-ingest -s o -l output -d 'Write to this file, not to standard output' -r -F
complete -c gccg-ingest -l select -d 'Take only this stream: ADDR:PORT or SOURCE@ADDR:PORT, or in a transport stream pid:N or program:N; repeatable. Beside a URL, an address is listened on too' -r
complete -c gccg-ingest -l duration -d 'Stop after this much media, such as 10s' -r
complete -c gccg-ingest -l cot -d 'Where the Content Original Timestamp comes from' -r -f -a "auto\t'RTP timestamps where they follow the capture\'s clock, else an estimate'
rtp\t'RTP timestamps, read as PTP time'
estimate\t'Arrival times, with the sender\'s drift modelled'
timecode\t'Timecode in the ancillary data, as the time of day'"
complete -c gccg-ingest -l cot-offset -d 'Add this to every COT, such as -40ms' -r
complete -c gccg-ingest -l capture-clock -d 'The time scale of the capture\'s clock [default: worked out from RTP and PTP, else utc]' -r -f -a "utc\t''
tai\t''"
complete -c gccg-ingest -l sdp -d 'An SDP file that describes streams of the input; repeatable' -r -F
complete -c gccg-ingest -l size -d 'Picture size, such as 1920x1080' -r
complete -c gccg-ingest -l rate -d 'Frames a second, such as 50, 60000/1001 or 59.94; with no video, the grain rate' -r
complete -c gccg-ingest -l scan -d 'progressive, interlaced, psf or bottom-first' -r
complete -c gccg-ingest -l sampling -d 'YCbCr-4:2:2, YCbCr-4:4:4, YCbCr-4:2:0, RGB or KEY' -r
complete -c gccg-ingest -l depth -d 'Bits a video sample: 8, 10, 12 or 16' -r
complete -c gccg-ingest -l audio-encoding -d 'L16, L24 or AM824' -r
complete -c gccg-ingest -l channels -d 'Audio channels' -r
complete -c gccg-ingest -l sample-rate -d 'Audio samples a second' -r
complete -c gccg-ingest -l interface -d 'The interface that joins multicast groups, by name or address; a second one is for second ST 2022-7 legs' -r
complete -c gccg-ingest -l timeout -d 'End when nothing has come for this long [default: wait for ever]' -r
complete -c gccg-ingest -l buffer -d 'RIST\'s buffer or SRT\'s latency: how long a lost packet is waited for. The receiver adds it to Tmin and T99 [default: 1s]' -r
complete -c gccg-ingest -l passphrase-file -d 'A file that holds the passphrase of an SRT or RIST link' -r -F
complete -c gccg-ingest -l stats -d 'Print a line of JSON counts on standard error this often, while elements flow' -r
complete -c gccg-ingest -l realtime -d 'Play the capture out live, on the clock'
complete -c gccg-ingest -l no-merge -d 'Keep ST 2022-7 legs as essences of their own'
complete -c gccg-ingest -l strict-sdp -d 'Refuse an SDP with an unknown type of line, as RFC 8866 asks, where the default skips that line'
complete -c gccg-ingest -s q -l quiet -d 'Print errors only'
complete -c gccg-ingest -s v -l verbose -d 'Print more detail'
complete -c gccg-ingest -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-ingest -s V -l version -d 'Print version'
