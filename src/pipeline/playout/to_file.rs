//! Playout into a file: a capture of the datagrams, or a transport stream. Nothing here reads a clock.

use super::{Carrier, Descriptions, Packets, Plan};
use crate::datagram::Route;
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::io::capture::CaptureWriter;
use crate::io::network::Totals;
use crate::io::output::Output;
use crate::steps::send_ts::TsSender;
use crate::time::Nanos;
use crate::user_notes::Notes;
use std::fs::File;
use std::io::{BufWriter, Write};

const TS_BUFFER_BYTES: usize = 1 << 18;

struct CountingWriter {
    capture: CaptureWriter<File>,
    datagrams: u64,
}

impl CountingWriter {
    #[inline]
    fn write(&mut self, time: Nanos, route: &Route, payload: &[&[u8]]) -> Result<()> {
        self.datagrams += 1;
        self.capture.write(time, route.source, route.destination, payload)
    }
}

pub struct ToCapture {
    packets: Packets,
    writer: CountingWriter,
}

impl ToCapture {
    pub fn new(plan: &Plan, output: &Output) -> Result<ToCapture> {
        plan.check()?;
        let capture = CaptureWriter::new(output.file()?, &output.name);
        Ok(ToCapture { packets: Packets::new(plan), writer: CountingWriter { capture, datagrams: 0 } })
    }
}

impl Carrier for ToCapture {
    fn push(&mut self, element: &Element, notes: &mut Notes) -> Result<()> {
        self.packets.push(element, &mut |time, route, payload| self.writer.write(time, route, payload), notes)
    }

    fn finish(&mut self, notes: &mut Notes) -> Result<()> {
        let finished = self.packets.finish(&mut |time, route, payload| self.writer.write(time, route, payload), notes);
        finished.and(self.writer.capture.flush())?;
        match self.packets {
            Packets::St2110(_) if self.writer.datagrams == 0 => Err(unsupported!("the flow has no essence to send")),
            _ => Ok(()),
        }
    }

    fn descriptions(&self) -> Descriptions {
        self.packets.descriptions()
    }

    fn totals(&self) -> Totals {
        Totals { datagrams: self.writer.datagrams, ..Totals::default() }
    }
}

pub struct ToTsFile<'a> {
    mux: TsSender,
    file: BufWriter<File>,
    output: &'a Output,
}

impl ToTsFile<'_> {
    pub fn new<'a>(plan: &Plan, output: &'a Output) -> Result<ToTsFile<'a>> {
        plan.check()?;
        let file = BufWriter::with_capacity(TS_BUFFER_BYTES, output.file()?);
        Ok(ToTsFile { mux: TsSender::new(plan.ts_rate), file, output })
    }
}

impl Carrier for ToTsFile<'_> {
    fn push(&mut self, element: &Element, notes: &mut Notes) -> Result<()> {
        let ToTsFile { mux, file, output } = self;
        mux.push(element, &mut |_, packet| file.write_all(packet).map_err(|cause| output.error(cause)), notes)
    }

    fn finish(&mut self, notes: &mut Notes) -> Result<()> {
        let ToTsFile { mux, file, output } = self;
        let finished = mux.finish(&mut |_, packet| file.write_all(packet).map_err(|cause| output.error(cause)), notes);
        finished.and(file.flush().map_err(|cause| output.error(cause)))
    }

    fn descriptions(&self) -> Descriptions {
        Vec::new()
    }

    fn totals(&self) -> Totals {
        Totals::default()
    }
}
