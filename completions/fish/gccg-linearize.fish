complete -c gccg-linearize -s o -l output -d 'Write to this file, not to standard output' -r -F
complete -c gccg-linearize -l to -d 'The kind of output [default: ts for a .ts name; st2110 for a .pcap name or with --dest or --sdp-out; else elements]' -r -f -a "elements\t'An element stream whose `ready` is T_drain'
st2110\t'A capture of RTP streams, one for each essence'
ts\t'A constant-rate MPEG transport stream; for a .pcap name, in RTP in a capture'"
complete -c gccg-linearize -l margin -d 'Wait this much longer than T99, such as 5ms' -r
complete -c gccg-linearize -l late -d 'What stands in for a late or missing element' -r -f -a "repeat\t'Show the last picture again, with silence'
black\t'Show black, with silence'
drop\t'Leave its slot empty'"
complete -c gccg-linearize -l dest -d 'Where an essence goes; once for each, in order [default: 239.100.0.1:5004, 239.100.0.2:5006, ...]' -r
complete -c gccg-linearize -l dest2 -d 'Where an essence\'s second ST 2022-7 leg goes; implies --legs 2 [default: 239.101.0.1:5004, ...]' -r
complete -c gccg-linearize -l legs -d '2 sends every packet on two ST 2022-7 legs' -r
complete -c gccg-linearize -l sdp-out -d 'Write an SDP file for each stream into this folder' -r -F
complete -c gccg-linearize -l pacing -d 'The ST 2110-21 schedule of video packets' -r -f -a "gapped\t'Packets pause in the vertical blanking, as SDI does (sender type N)'
linear\t'Packets are spread over the whole frame (sender type NL)'"
complete -c gccg-linearize -l sender-type -d 'On the network, pace video as this type of ST 2110-21 sender, and claim it in the SDP' -r -f -a "wide\t'Type W: small bursts, by the clock, a few milliseconds ahead of the receiver'"
complete -c gccg-linearize -l packing -d 'The ST 2110-20 packing mode' -r -f -a "general\t'Each row in equal packets (2110GPM)'
block\t'1260 bytes a packet, running on from row to row (2110BPM)'"
complete -c gccg-linearize -l ptime -d 'The audio packet time, such as 125us [default: as it came in, else 1ms or what fits]' -r
complete -c gccg-linearize -l rtp-time -d 'The time that RTP timestamps show' -r -f -a "cot\t'The content\'s origin time, as it came in'
drain\t'The time of sending, for receivers that refuse old timestamps'"
complete -c gccg-linearize -l packetization -d 'How compressed video is put in packets [default: non-interleaved, codestream]' -r -f -a "single\t'H.264: one NAL unit a packet, so none may be longer'
non-interleaved\t'H.264 and H.265: long NAL units in fragments'
codestream\t'JPEG XS: each picture as one unit'
slice\t'JPEG XS: a unit for each slice'"
complete -c gccg-linearize -l parameter-sets -d 'Where H.264 and H.265 parameter sets go' -r -f -a "in-band\t'In the stream only'
out-of-band\t'In the SDP only'
both\t'In the stream and in the SDP'"
complete -c gccg-linearize -l ts-rate -d 'Bits a second of the transport stream, such as 20M [default: a quarter more than the flow\'s start needs]' -r
complete -c gccg-linearize -l fec -d 'Add ST 2022-1 FEC to a transport stream in RTP, such as 10x10; it goes to the ports 2 and 4 above' -r
complete -c gccg-linearize -l interface -d 'The interface that multicast leaves by, by name or address; a second one is for second ST 2022-7 legs' -r
complete -c gccg-linearize -l ttl -d 'The time to live of packets' -r
complete -c gccg-linearize -l dscp -d 'The DSCP of packets; 34 is AF41' -r
complete -c gccg-linearize -l buffer -d 'RIST\'s buffer or SRT\'s latency: how long a lost packet is waited for. The receiver adds it to Tmin and T99 [default: 1s]' -r
complete -c gccg-linearize -l passphrase-file -d 'A file that holds the passphrase of an SRT or RIST link' -r -F
complete -c gccg-linearize -l stats -d 'Print a line of JSON counts on standard error this often, while elements flow' -r
complete -c gccg-linearize -s q -l quiet -d 'Print errors only'
complete -c gccg-linearize -s v -l verbose -d 'Print more detail'
complete -c gccg-linearize -s h -l help -d 'Print help (see more with \'--help\')'
complete -c gccg-linearize -s V -l version -d 'Print version'
