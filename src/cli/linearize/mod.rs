//! `gccg-linearize`: its flags, and which playout they ask for.

mod choices;
mod progress;

use super::live_output::LiveOutput;
use super::options::{OutputPath, Statistics, Verbosity, or_standard, parse_address};
use super::{Console, Tool, Verdict};
use crate::error::{Result, unsupported};
use crate::files::naming::refuse_misleading_name;
use crate::io::output::{Output, check_apart};
use crate::io::url::Url;
use crate::pipeline::flow_inputs::FlowInputs;
use crate::pipeline::flow_output::{with_output, write_stamped};
use crate::pipeline::playout::{self, Form, Plan, SdpFolder, Target};
use crate::rtp::fec::Matrix;
use crate::steps::conceal::LatePolicy;
use crate::steps::linearize::Linearizer;
use crate::steps::ports::{Inputs, Sink};
use crate::steps::send;
use crate::time::{Nanos, parse_duration};
use crate::ts::mux::MIN_RATE;
use crate::user_notes::Notes;
use choices::{Kind, Pacing, Packetization, Packing, ParameterSets, RtpTime, SenderType};
use progress::Progress;
use std::net::SocketAddr;
use std::path::PathBuf;

const ELEMENT_ENDINGS: [&str; 1] = ["gccg"];
const CAPTURE_ENDINGS: [&str; 3] = ["pcap", "pcapng", "cap"];
const TS_ENDINGS: [&str; 4] = ["ts", "m2t", "mts", "mpegts"];
const HIGHEST_TS_RATE: u64 = 20_000_000_000;

fn parse_bit_rate(text: &str) -> Result<u64, String> {
    let rate = crate::text::parse_bit_rate(text).filter(|rate| (MIN_RATE..=HIGHEST_TS_RATE).contains(rate));
    rate.ok_or_else(|| format!("'{text}' is not a bit rate from 300k to 20G"))
}

/// Put an element stream out at an even cadence
///
/// Every element leaves at T_drain = LAT + T99 + margin. One that is not ready by then is concealed, and counted.
/// The output is an element stream, a capture of paced RTP streams with an SDP file for each, or a transport stream.
/// With -o rtp://ADDR:PORT, udp://, rist:// or srt:// the packets go on the network, each at its time.
#[derive(clap::Parser)]
#[command(
    name = "gccg-linearize",
    version,
    after_help = "Examples:
  gccg-ingest studio.pcap | gccg-linearize -o out.pcap --sdp-out sdp/
  gccg-linearize flow.gccg --margin 5ms --late black | gccg-inspect
  gccg-linearize flow.gccg -o srt://cloud:9000 --passphrase-file secret.txt"
)]
pub struct Arguments {
    /// An element stream; standard input if left out
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// The kind of output [default: ts for a .ts name; st2110 for a .pcap name or with --dest or --sdp-out; else elements]
    #[arg(long, value_enum, value_name = "KIND")]
    to: Option<Kind>,
    /// Wait this much longer than T99, such as 5ms
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "0ms")]
    margin: Nanos,
    /// What stands in for a late or missing element
    #[arg(long, value_enum, default_value_t, value_name = "POLICY")]
    late: LatePolicy,
    /// Where an essence goes; once for each, in order [default: 239.100.0.1:5004, 239.100.0.2:5006, ...]
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address, help_heading = "ST 2110")]
    dest: Vec<SocketAddr>,
    /// Where an essence's second ST 2022-7 leg goes; implies --legs 2 [default: 239.101.0.1:5004, ...]
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address, help_heading = "ST 2110")]
    dest2: Vec<SocketAddr>,
    /// 2 sends every packet on two ST 2022-7 legs
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=2), help_heading = "ST 2110")]
    legs: u8,
    /// Write an SDP file for each stream into this folder
    #[arg(long, value_name = "DIR", help_heading = "ST 2110")]
    sdp_out: Option<PathBuf>,
    /// The ST 2110-21 schedule of video packets
    #[arg(long, value_enum, default_value_t = Pacing::Gapped, help_heading = "ST 2110")]
    pacing: Pacing,
    /// On the network, pace video as this type of ST 2110-21 sender, and claim it in the SDP
    #[arg(long, value_enum, value_name = "TYPE", conflicts_with = "pacing", help_heading = "ST 2110")]
    sender_type: Option<SenderType>,
    /// The ST 2110-20 packing mode
    #[arg(long, value_enum, default_value_t = Packing::General, help_heading = "ST 2110")]
    packing: Packing,
    /// The audio packet time, such as 125us [default: as it came in, else 1ms or what fits]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, help_heading = "ST 2110")]
    ptime: Option<Nanos>,
    /// The time that RTP timestamps show
    #[arg(long, value_enum, default_value_t = RtpTime::Cot, value_name = "TIME", help_heading = "ST 2110")]
    rtp_time: RtpTime,
    /// How compressed video is put in packets [default: non-interleaved, codestream]
    #[arg(long, value_enum, value_name = "MODE", help_heading = "Compressed")]
    packetization: Option<Packetization>,
    /// Where H.264 and H.265 parameter sets go
    #[arg(long, value_enum, value_name = "PLACE", default_value_t = ParameterSets::Both, help_heading = "Compressed")]
    parameter_sets: ParameterSets,
    /// Bits a second of the transport stream, such as 20M [default: a quarter more than the flow's start needs]
    #[arg(long, value_name = "RATE", value_parser = parse_bit_rate, help_heading = "Compressed")]
    ts_rate: Option<u64>,
    /// Add ST 2022-1 FEC to a transport stream in RTP, such as 10x10; it goes to the ports 2 and 4 above
    #[arg(long, value_name = "COLUMNSxROWS", help_heading = "Compressed")]
    fec: Option<Matrix>,
    #[command(flatten)]
    live: LiveOutput,
    #[command(flatten)]
    statistics: Statistics,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Arguments {
    fn has_ending(&self, endings: &[&str]) -> bool {
        endings.contains(&self.output.extension().as_str())
    }

    /// The form of an output that is not a network address. `None` is an element stream.
    fn form_of_file(&self) -> Option<Form> {
        let is_capture = self.has_ending(&CAPTURE_ENDINGS) || self.sdp_out.is_some() || !self.dest.is_empty();
        let kind = match self.to {
            Some(kind) => kind,
            None if self.has_ending(&ELEMENT_ENDINGS) => Kind::Elements,
            None if self.has_ending(&TS_ENDINGS) || self.fec.is_some() => Kind::Ts,
            None if is_capture || !self.dest2.is_empty() => Kind::St2110,
            None => Kind::Elements,
        };
        match kind {
            Kind::Elements => None,
            Kind::St2110 => Some(Form::St2110),
            Kind::Ts if is_capture => Some(Form::TsInRtp),
            Kind::Ts => Some(Form::BareTs),
        }
    }

    fn check_file(&self, form: Option<Form>) -> Result<()> {
        check_apart(self.output.path(), self.sdp_out.as_deref(), "--sdp-out")?;
        if form.is_none() && self.sdp_out.is_some() {
            return Err(unsupported!("--sdp-out describes RTP streams: use -o FILE.pcap or --to st2110"));
        }
        if form.is_none() && self.fec.is_some() {
            return Err(unsupported!("--fec protects a transport stream in RTP: use -o FILE.pcap or rtp://"));
        }
        if self.sender_type.is_some() {
            return Err(unsupported!("--sender-type is for rtp:// and udp://; a capture is narrow, as --pacing says"));
        }

        let Some(path) = self.output.path() else { return Ok(()) };
        match form {
            None => refuse_misleading_name(path, "an element stream", &ELEMENT_ENDINGS),
            Some(Form::BareTs) => refuse_misleading_name(path, "a transport stream", &TS_ENDINGS),
            Some(_) => refuse_misleading_name(path, "a capture", &CAPTURE_ENDINGS),
        }
    }

    fn plan(&self, form: Form) -> Plan {
        let rtp = send::Options {
            destinations: self.dest.clone(),
            second_destinations: self.dest2.clone(),
            two_legs: self.legs == 2 || !self.dest2.is_empty(),
            pacing: self.pacing.into(),
            packing: self.packing.into(),
            ptime: self.ptime,
            rtp_time: self.rtp_time.into(),
            packetization: self.packetization.map(Into::into),
            parameter_sets: self.parameter_sets.into(),
        };
        Plan { form, rtp, ts_rate: self.ts_rate, fec: self.fec, wide: self.sender_type == Some(SenderType::Wide) }
    }

    fn inputs(&self) -> FlowInputs {
        FlowInputs::open(&[or_standard(&self.input)], self.margin)
    }

    fn linearizer(&self) -> Linearizer {
        Linearizer::new(self.margin, self.late)
    }

    fn sdp_folder(&self) -> Option<SdpFolder<'_>> {
        Some(SdpFolder {
            folder: self.sdp_out.as_deref()?,
            input: or_standard(&self.input),
            output: self.output.path(),
        })
    }

    fn write_elements(&self, console: &Console, output: &mut Output) -> Result<()> {
        let job = |sink: &mut Sink| {
            let mut notes = Notes::default();
            let outcome = playout::linearize(self.inputs(), self.linearizer(), sink, &mut notes);
            console.report(&mut notes);
            outcome
        };
        // An element's `ready` stays T_drain, whenever it really leaves.
        write_stamped(console, output, job, |_| {})
    }

    fn write_file(&self, console: &Console) -> Result<()> {
        let form = self.form_of_file();
        self.live.warn_if_unused(console);
        self.check_file(form)?;
        with_output(self.output.path(), &[or_standard(&self.input)], true, |output| {
            let Some(form) = form else { return self.write_elements(console, output) };
            let mut progress = Progress::new(console, None, self.sdp_folder());
            playout::play(self.inputs(), self.linearizer(), &self.plan(form), Target::File(output), &mut progress)
        })
    }

    fn send_live(&self, console: &Console, url: Url) -> Result<()> {
        if self.to == Some(Kind::Elements) {
            return Err(unsupported!("an element stream goes over tcp:// or shm://"));
        }
        let mut sender = self.live.open(console, url.clone(), !self.dest2.is_empty())?;
        if url.is_wan_link() && self.dest.is_empty() {
            // The far end may be ready long before the flow is.
            sender.prepare(0, url.address)?;
        }

        let mut inputs = self.inputs();
        let Some(first) = inputs.peek(0, None) else { return inputs.finish() };
        let mut plan = self.plan(Form::default());
        plan.aim_at(&url, self.to.map(|kind| kind == Kind::Ts), first)?;
        if plan.form == Form::BareTs && self.sdp_out.is_some() {
            console.warn("--sdp-out describes RTP streams, and this output is a bare transport stream");
        }

        let mut progress = Progress::new(console, Some(&self.statistics), self.sdp_folder());
        playout::play(inputs, self.linearizer(), &plan, Target::Network(sender.into()), &mut progress)
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        match Url::parse(self.output.path())? {
            Some(url) if !url.is_tcp() => self.send_live(console, url)?,
            _ => self.write_file(console)?,
        }
        Ok(Verdict::Done)
    }
}
