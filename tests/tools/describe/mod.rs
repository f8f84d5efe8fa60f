//! gccg-sdp2json, and the CDI payloads of gccg-pack and gccg-unpack.

mod cdi;
mod checking;
mod converting;
mod nmos;
mod rules;
mod schemas;

use crate::support::*;

/// 1080i on two legs. Tests count on its line numbers.
const VIDEO: &str = "v=0
o=- 1 1 IN IP4 192.0.2.1
s=Caméra 1
t=0 0
a=group:DUP red blue
m=video 5004 RTP/AVP 96
c=IN IP4 239.1.1.1/32
a=source-filter: incl IN IP4 239.1.1.1 192.0.2.1
a=rtpmap:96 raw/90000
a=fmtp:96 sampling=YCbCr-4:2:2; width=1920; height=1080; exactframerate=30000/1001; depth=10; colorimetry=BT709; interlace; TCS=SDR; PM=2110GPM; SSN=ST2110-20:2017; TP=2110TPN; TROFF=700
a=ts-refclk:ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:37
a=mediaclk:direct=0
a=mid:red
m=video 5004 RTP/AVP 96
c=IN IP4 239.2.1.1/32
a=source-filter: incl IN IP4 239.2.1.1 198.51.100.1
a=rtpmap:96 raw/90000
a=fmtp:96 sampling=YCbCr-4:2:2; width=1920; height=1080; exactframerate=30000/1001; depth=10; colorimetry=BT709; interlace; TCS=SDR; PM=2110GPM; SSN=ST2110-20:2017; TP=2110TPN; TROFF=700
a=ts-refclk:ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:37
a=mediaclk:direct=0
a=mid:blue
";

/// A whole SDP file of one unicast section, in which `lines` start at line 7.
fn section(kind: &str, lines: &str) -> String {
    let session = "v=0\no=- 1 1 IN IP4 192.0.2.1\ns=x\nt=0 0";
    let clocks = "a=ts-refclk:ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:37\na=mediaclk:direct=0";
    format!("{session}\nm={kind} 5006 RTP/AVP 97\nc=IN IP4 192.0.2.9\n{lines}\n{clocks}\n")
}

/// A folder with video in v.sdp, audio in a.sdp and ancillary data in d.sdp.
fn studio() -> Folder {
    let audio = "a=rtpmap:97 L24/48000/8\na=fmtp:97 channel-order=SMPTE2110.(51,ST)\na=ptime:0.125";
    let data = "a=rtpmap:97 smpte291/90000\na=fmtp:97 DID_SDID={0x61,0x01}; DID_SDID={0x41,0x05}; exactframerate=25";

    let folder = Folder::new();
    folder.write("v.sdp", VIDEO);
    folder.write("a.sdp", section("audio", audio));
    folder.write("d.sdp", section("video", data));
    folder
}
