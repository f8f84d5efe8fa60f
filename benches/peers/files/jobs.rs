//! The jobs on files, and the scripts that make their inputs.

use super::bare::BareLoop;

/// Files that one script makes.
#[derive(Clone, Copy, PartialEq)]
pub enum Inputs {
    /// 120 frames of 1080p, 4:2:2 10-bit.
    Hd,
    /// One second of UHD60.
    Uhd,
    /// Two minutes of H.264 at 20 Mb/s.
    TransportStream,
    /// 1,000 streams of stereo.
    ManyStreams,
}

impl Inputs {
    pub fn script(self) -> &'static str {
        match self {
            Inputs::Hd => {
                "gccg-pack --pattern bars --channels 0 --rate 60 --frames 120 -o hd.gccg
                gccg-linearize hd.gccg -o hd.pcap
                gccg-unpack hd.gccg -o hd.pgroup
                gccg-unpack hd.gccg --format yuv422p10le -o hd.planar"
            }
            Inputs::Uhd => {
                "gccg-pack --pattern bars --size 3840x2160 --rate 60 --frames 60 -o uhd.gccg
                gccg-linearize uhd.gccg -o uhd.pcap"
            }
            Inputs::TransportStream => {
                "ffmpeg -v error -f lavfi -i testsrc2=size=1920x1080:rate=25:duration=4,noise=alls=20:allf=t \
                    -f lavfi -i sine=d=4 -c:v libx264 -preset ultrafast -b:v 20M -c:a mp2 clip.ts
                ffmpeg -v error -stream_loop 29 -i clip.ts -c copy hd.ts"
            }
            Inputs::ManyStreams => {
                r#"gccg-pack --pattern tone --frames 40 |
                    gccg-align - $(printf -- '--essence 0:0 %.0s' $(seq 250)) -o tones.gccg
                for part in 1 2 3 4; do
                    gccg-linearize tones.gccg -o part$part.pcap $(printf -- "--dest 239.1.$part.%d:5004 " $(seq 250))
                done
                mergecap -F nsecpcap -w many.pcap part?.pcap"#
            }
        }
    }
}

pub struct Job {
    pub name: &'static str,
    pub inputs: Inputs,
    pub ours: &'static str,
    pub peer_name: &'static str,
    pub peer: &'static str,
    /// The file that `cat` and the bare loop read.
    pub file: &'static str,
    pub bare_loop: Option<BareLoop>,
}

pub const JOBS: [Job; 10] = [
    Job {
        name: "UHD60 through five steps",
        inputs: Inputs::Uhd,
        ours: "gccg-step uhd.gccg | gccg-step | gccg-step | gccg-step | gccg-step",
        peer_name: "with copies",
        peer: "export GCCG_PIPES=copy; gccg-step uhd.gccg | gccg-step | gccg-step | gccg-step | gccg-step",
        file: "uhd.gccg",
        bare_loop: None,
    },
    Job {
        name: "UHD60 through ingest, step and linearize",
        inputs: Inputs::Uhd,
        ours: "gccg-ingest uhd.pcap | gccg-step | gccg-linearize --to st2110",
        peer_name: "with copies",
        peer: "export GCCG_PIPES=copy; gccg-ingest uhd.pcap | gccg-step | gccg-linearize --to st2110",
        file: "uhd.pcap",
        bare_loop: Some(BareLoop::Payloads),
    },
    Job {
        name: "capture to elements",
        inputs: Inputs::Hd,
        ours: "gccg-ingest hd.pcap",
        peer_name: "GStreamer",
        peer: "gst-launch-1.0 -q filesrc location=hd.pcap blocksize=262144 ! pcapparse ! \
            'application/x-rtp,media=video,clock-rate=90000,encoding-name=RAW,sampling=YCbCr-4:2:2,\
            depth=(string)10,width=(string)1920,height=(string)1080' ! rtpvrawdepay ! fakesink",
        file: "hd.pcap",
        bare_loop: Some(BareLoop::Payloads),
    },
    Job {
        name: "elements to capture",
        inputs: Inputs::Hd,
        ours: "gccg-linearize hd.gccg --to st2110",
        peer_name: "GStreamer",
        peer: "gst-launch-1.0 -q filesrc location=hd.pgroup blocksize=5184000 ! \
            rawvideoparse format=uyvp width=1920 height=1080 framerate=60/1 ! rtpvrawpay ! fakesink",
        file: "hd.gccg",
        bare_loop: None,
    },
    Job {
        name: "planar to pgroup",
        inputs: Inputs::Hd,
        ours: "gccg-pack --video hd.planar --size 1920x1080 --pixel-format yuv422p10le",
        peer_name: "FFmpeg",
        peer: "ffmpeg -v error -f rawvideo -s 1920x1080 -pix_fmt yuv422p10le -i hd.planar -c:v bitpacked -f rawvideo -",
        file: "hd.planar",
        bare_loop: Some(BareLoop::Repack),
    },
    Job {
        name: "pgroup to planar",
        inputs: Inputs::Hd,
        ours: "gccg-unpack hd.gccg --format yuv422p10le",
        peer_name: "FFmpeg",
        peer: "ffmpeg -v error -f bitpacked -video_size 1920x1080 -pixel_format yuv422p10le -i hd.pgroup -f rawvideo -",
        file: "hd.planar",
        bare_loop: None,
    },
    Job {
        name: "inspect a capture",
        inputs: Inputs::Hd,
        ours: "gccg-inspect hd.pcap",
        peer_name: "tshark",
        peer: "tshark -r hd.pcap -d udp.port==5004,rtp -q -z rtp,streams",
        file: "hd.pcap",
        bare_loop: Some(BareLoop::Headers),
    },
    Job {
        name: "inspect 1,000 streams",
        inputs: Inputs::ManyStreams,
        ours: "gccg-inspect many.pcap",
        peer_name: "tshark",
        peer: "tshark -r many.pcap -d udp.port==5004,rtp -q -z rtp,streams",
        file: "many.pcap",
        bare_loop: Some(BareLoop::Payloads),
    },
    Job {
        name: "TS to elements",
        inputs: Inputs::TransportStream,
        ours: "gccg-ingest hd.ts",
        peer_name: "FFmpeg",
        peer: "ffmpeg -v error -i hd.ts -map 0 -c copy -f null -",
        file: "hd.ts",
        bare_loop: Some(BareLoop::TsPayloads),
    },
    Job {
        name: "relay between pipes",
        inputs: Inputs::Hd,
        ours: "cat hd.gccg | gccg-step | cat",
        peer_name: "cat",
        peer: "cat hd.gccg | cat | cat",
        file: "hd.gccg",
        bare_loop: None,
    },
];
