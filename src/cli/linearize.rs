use super::live_output::LiveOutput;
use super::options::{OutputPath, Statistics, Verbosity, or_standard, parse_address};
use super::{Console, Tool, Verdict};
use crate::datagram::Route;
use crate::descriptions::{Description, default_destination, sdp};
use crate::element::Element;
use crate::error::{Error, Result, is_done, unsupported};
use crate::essence::Format;
use crate::io::capture::CaptureWriter;
use crate::io::output::{Output, check_apart, write_file};
use crate::io::url::{Scheme, Url};
use crate::pipeline::flow_inputs::FlowInputs;
use crate::pipeline::flow_output::{with_output, write_stamped};
use crate::pipeline::to_network::{Form, OnAir};
use crate::rtp::pacing::Pacing;
use crate::rtp::video::Packing;
use crate::steps::conceal::LatePolicy;
use crate::steps::linearize::Linearizer;
use crate::steps::ports::{Inputs, Sink};
use crate::steps::send::{self, RtpTime, Sender};
use crate::steps::send_coded::{CodedSender, Packetization, ParameterSets};
use crate::steps::send_ts::TsSender;
use crate::steps::send_ts_rtp::TsInRtp;
use crate::steps::stripes::Joiner;
use crate::time::{Nanos, parse_duration};
use crate::ts::mux::MIN_RATE;
use crate::user_notes::{Notes, count};
use std::io::{BufWriter, Write};
use std::net::SocketAddr;
use std::path::PathBuf;

const CAPTURE_EXTENSIONS: [&str; 3] = ["pcap", "pcapng", "cap"];

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Target {
    /// An element stream whose `ready` is T_drain
    Elements,
    /// A capture of RTP streams, one for each essence
    St2110,
    /// A constant-rate MPEG transport stream; for a .pcap name, in RTP in a capture
    Ts,
}

fn parse_bit_rate(text: &str) -> Result<u64, String> {
    let rate = crate::text::parse_bit_rate(text);
    rate.filter(|rate| (MIN_RATE..=20_000_000_000).contains(rate))
        .ok_or_else(|| format!("'{text}' is not a bit rate from 300k to 20G"))
}

/// One address stands for itself and every second port after it.
fn spread(given: &[SocketAddr], streams: u16) -> Result<Vec<SocketAddr>> {
    let [first] = given else { return Ok(given.to_vec()) };
    let all = (0..streams).map(|index| Some(SocketAddr::new(first.ip(), first.port().checked_add(2 * index)?)));
    all.collect::<Option<_>>()
        .ok_or_else(|| unsupported!("{streams} streams need every second port, which run out at 65535; see --dest"))
}

/// Put an element stream out at an even cadence
///
/// Every element leaves at T_drain = LAT + T99 + margin. One that is not ready by then is concealed, and counted.
/// The output is an element stream, a capture of paced RTP streams with an SDP file for each, or a transport stream.
/// With -o rtp://ADDR:PORT, udp://ADDR:PORT or rist://ADDR:PORT the packets go on the network, each at its time.
#[derive(clap::Parser)]
#[command(
    name = "gccg-linearize",
    version,
    after_help = "Examples:
  gccg-ingest studio.pcap | gccg-linearize -o out.pcap --sdp-out sdp/
  gccg-linearize flow.gccg --margin 5ms --late black | gccg-inspect"
)]
pub struct Arguments {
    /// An element stream; standard input if left out
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// The kind of output [default: ts for a .ts name; st2110 for a .pcap name or with --dest or --sdp-out; else elements]
    #[arg(long, value_enum, value_name = "KIND")]
    to: Option<Target>,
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
    #[command(flatten)]
    live: LiveOutput,
    #[command(flatten)]
    statistics: Statistics,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Arguments {
    fn target(&self) -> Target {
        let wants_rtp = self.sdp_out.is_some() || !self.dest.is_empty() || !self.dest2.is_empty();
        let by_name = match self.output.extension().as_str() {
            name if CAPTURE_EXTENSIONS.contains(&name) => Some(Target::St2110),
            "gccg" => Some(Target::Elements),
            "ts" | "m2t" | "mpegts" => Some(Target::Ts),
            _ => None,
        };
        self.to.or(by_name).unwrap_or(if wants_rtp { Target::St2110 } else { Target::Elements })
    }

    fn inputs(&self) -> FlowInputs {
        FlowInputs::open(&[or_standard(&self.input)], self.margin)
    }

    fn linearize(&self, console: &Console, mut inputs: FlowInputs, sink: &mut Sink) -> Result<()> {
        let (mut linearizer, mut notes) = (Linearizer::new(self.margin, self.late), Notes::default());
        match linearizer.run(&mut inputs, sink) {
            // Ctrl-C may end the next step first.
            Err(error) if error.is_closed_pipe() && crate::io::stop::is_requested() => {}
            outcome => outcome?,
        }
        linearizer.report(&mut notes);
        console.report(&mut notes);
        inputs.finish()
    }

    fn send_options(&self) -> send::Options {
        send::Options {
            destinations: self.dest.clone(),
            second_destinations: self.dest2.clone(),
            two_legs: self.legs == 2 || !self.dest2.is_empty(),
            pacing: self.pacing,
            packing: self.packing,
            ptime: self.ptime,
            rtp_time: self.rtp_time,
            packetization: self.packetization,
            parameter_sets: self.parameter_sets,
        }
    }

    /// Streams go to the URL's address and every second port after it, unless --dest says where.
    fn send_live(&self, console: &Console, url: Url) -> Result<()> {
        let mut inputs = self.inputs();
        let Some(first) = inputs.peek(0, None) else { return inputs.finish() };
        let needs_ts = |format: &Format| match format {
            Format::Coded(coded) => {
                url.scheme != Scheme::Rtp || CodedSender::new(&coded.media_type, None, self.parameter_sets).is_none()
            }
            _ => url.scheme == Scheme::Rist,
        };
        let is_ts =
            self.to.map_or(first.essences.iter().any(|essence| needs_ts(&essence.format)), |to| to == Target::Ts);
        let streams = if is_ts { 1 } else { send::wire_essences(first).len() as u16 };
        let destinations =
            spread(if self.dest.is_empty() { std::slice::from_ref(&url.address) } else { &self.dest }, streams)?;
        let second_destinations = spread(&self.dest2, streams)?;
        if self.legs == 2 && second_destinations.is_empty() {
            return Err(unsupported!("on the network, a second leg needs --dest2"));
        }
        let socket = self.live.open(url, !second_destinations.is_empty())?;
        let form = if is_ts {
            let legs = [&destinations, &second_destinations].iter().filter_map(|leg| leg.first().copied()).collect();
            Form::Ts {
                mux: TsSender::new(self.ts_rate).into(),
                rtp: TsInRtp::new(legs),
                is_bare: url.scheme == Scheme::Udp,
            }
        } else {
            Form::St2110(Sender::new(send::Options { destinations, second_destinations, ..self.send_options() }))
        };
        let (mut on_air, mut joiner, mut notes) = (OnAir::new(form, socket), Joiner::default(), Notes::default());
        let (mut described, mut elements, mut concealed) = (Vec::new(), 0u64, 0u64);
        let mut send = |element: Element| {
            (elements, concealed) = (elements + 1, concealed + element.concealed as u64);
            let t99 = element.accumulated.t99;
            on_air.push(element, &mut notes)?;
            console.report(&mut notes);
            let socket = &on_air.socket;
            console.progress(|| {
                format!("{}, {concealed} concealed; {}", count(elements, "element"), count(socket.sent, "datagram"))
            });
            self.statistics.print_if_due(console, || {
                serde_json::json!({
                    "elements": elements, "concealed": concealed, "datagrams": socket.sent, "failed": socket.failed,
                    "t99_ns": t99, "drain_error_ns": socket.lateness.value_at_quantile(0.999),
                })
            });
            let mut current = on_air.descriptions();
            let shape: Vec<_> = current.iter().map(|(_, one)| one.media[0].parameters.clone()).collect();
            if shape != described {
                described = shape;
                current.iter_mut().try_for_each(|(_, description)| self.live.correct(description, socket))?;
                self.write_descriptions(console, current, Ok(()))?;
            }
            Ok(())
        };
        let outcome = self
            .linearize(console, inputs, &mut |element| joiner.push(element, &mut send))
            .and(joiner.finish(&mut send));
        let outcome = outcome.and(on_air.finish(&mut notes));
        console.report(&mut notes);
        outcome
    }

    fn write_capture(&self, console: &Console, output: &mut Output) -> Result<()> {
        let mut sender = Sender::new(self.send_options());
        let mut capture = CaptureWriter::new(output.file()?, &output.name);
        let mut wire =
            |time, route: &Route, payload: &[&[u8]]| capture.write(time, route.source, route.destination, payload);
        let (mut joiner, mut notes) = (Joiner::default(), Notes::default());
        let mut send = |element| {
            sender.push(&element, &mut wire, &mut notes)?;
            console.report(&mut notes);
            console.progress(|| count(sender.packets, "packet"));
            Ok(())
        };
        let outcome = self.linearize(console, self.inputs(), &mut |element| joiner.push(element, &mut send));
        let outcome = outcome.and(joiner.finish(&mut send)).and(sender.finish(&mut wire)).and(capture.flush());
        if sender.packets == 0 {
            return outcome.and(Err(unsupported!("the flow has no essence to send")));
        }
        self.write_descriptions(console, sender.descriptions(), outcome)
    }

    fn write_transport_stream(&self, console: &Console, output: &mut Output) -> Result<()> {
        let is_capture = CAPTURE_EXTENSIONS.contains(&self.output.extension().as_str())
            || !self.dest.is_empty()
            || self.sdp_out.is_some();
        let (mut capture, mut file) =
            (CaptureWriter::new(output.file()?, &output.name), BufWriter::with_capacity(1 << 18, output.file()?));
        let legs = (0..if self.dest2.is_empty() { self.legs.into() } else { 2 })
            .map(|leg| [&self.dest, &self.dest2][leg].first().copied().unwrap_or(default_destination(0, leg)));
        let mut rtp = TsInRtp::new(legs.collect());
        let mut datagrams =
            |time, route: &Route, payload: &[&[u8]]| capture.write(time, route.source, route.destination, payload);
        let mut wire = |time, packet: &[u8; 188]| {
            if is_capture {
                rtp.push(time, packet, &mut datagrams)
            } else {
                file.write_all(packet).map_err(|cause| output.error(cause))
            }
        };
        let (mut sender, mut notes, mut joiner, mut gmid) =
            (TsSender::new(self.ts_rate), Notes::default(), Joiner::default(), Default::default());
        let mut send = |element: Element| {
            gmid = element.gmid;
            sender.push(&element, &mut wire, &mut notes).map(|()| console.report(&mut notes))
        };
        let outcome = self
            .linearize(console, self.inputs(), &mut |element| joiner.push(element, &mut send))
            .and(joiner.finish(&mut send));
        let outcome = outcome.and(sender.finish(&mut wire, &mut notes)).and(rtp.flush(&mut datagrams));
        console.report(&mut notes);
        let outcome = outcome.and(capture.flush()).and(file.flush().map_err(|cause| output.error(cause)));
        self.write_descriptions(console, rtp.descriptions(gmid, sender.rate()), outcome)
    }

    fn write_descriptions(
        &self,
        console: &Console,
        descriptions: Vec<(String, Description)>,
        outcome: Result<()>,
    ) -> Result<()> {
        if let Some(folder) = &self.sdp_out {
            std::fs::create_dir_all(folder).map_err(|cause| Error::io(folder.display().to_string(), cause))?;
        }
        for (name, description) in descriptions {
            let legs = description.media[0].legs.iter().filter_map(|leg| Some(leg.destination()?.to_string()));
            console.detail(|| format!("{}: to {}", description.name, legs.collect::<Vec<_>>().join(" and ")));
            // After a failure the capture may have gone beside an older one, whose SDP files must stay too.
            if let Some(path) =
                self.sdp_out.as_ref().map(|folder| folder.join(name)).filter(|path| is_done(&outcome) || !path.exists())
            {
                check_apart(self.output.path(), Some(&path), "--sdp-out")?;
                write_file(&path, sdp::write(&description).as_bytes())?;
            }
        }
        outcome
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let path = or_standard(&self.input);
        if let Some(url) = Url::parse(self.output.path())?.filter(|url| url.scheme != Scheme::Tcp) {
            anyhow::ensure!(self.to != Some(Target::Elements), "an element stream goes over tcp:// or shm://");
            self.send_live(console, url)?;
            return Ok(Verdict::Done);
        }
        self.live.warn_if_unused(console);
        check_apart(self.output.path(), self.sdp_out.as_deref(), "--sdp-out")?;
        anyhow::ensure!(
            self.sdp_out.is_none() || self.target() != Target::Elements,
            "--sdp-out describes RTP streams: use -o FILE.pcap or --to st2110"
        );
        with_output(self.output.path(), &[path], true, |output| match self.target() {
            Target::Elements => {
                write_stamped(console, output, |sink| self.linearize(console, self.inputs(), sink), |_| {})
            }
            Target::Ts => self.write_transport_stream(console, output),
            Target::St2110 => self.write_capture(console, output),
        })?;
        Ok(Verdict::Done)
    }
}
