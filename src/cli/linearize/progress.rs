//! What `gccg-linearize` shows and writes while it plays: progress, statistics and SDP files.

use crate::cli::Console;
use crate::cli::options::Statistics;
use crate::element::Element;
use crate::error::Result;
use crate::essence::Parameters;
use crate::pipeline::playout::{Carrier, Descriptions, SdpFolder, Watcher};
use crate::steps::send::SdpFile;
use crate::time::Nanos;
use crate::user_notes::{Notes, count};

/// The counts in a line of `--stats`.
#[derive(serde::Serialize)]
struct OutputCounts {
    elements: u64,
    concealed: u64,
    datagrams: u64,
    failed: u64,
    t99_ns: Nanos,
    drain_error_ns: Nanos,
    resent: u64,
    frames_not_wide: u64,
}

pub struct Progress<'a> {
    console: &'a Console,
    /// Only a live output has statistics, and writes its SDP files while it runs.
    live: Option<&'a Statistics>,
    sdp_folder: Option<SdpFolder<'a>>,
    /// The format of each stream, as it was last written.
    described: Vec<Parameters>,
    elements: u64,
    concealed: u64,
}

impl<'a> Progress<'a> {
    pub fn new(console: &'a Console, live: Option<&'a Statistics>, sdp_folder: Option<SdpFolder<'a>>) -> Progress<'a> {
        Progress { console, live, sdp_folder, described: Vec::new(), elements: 0, concealed: 0 }
    }

    fn describe(&self, carrier: &dyn Carrier, mut descriptions: Descriptions, may_replace: bool) -> Result<()> {
        for SdpFile { description, .. } in &mut descriptions {
            carrier.locate(description);
            self.console.detail(|| {
                let legs = description.media[0].legs.iter().filter_map(|leg| Some(leg.destination()?.to_string()));
                format!("{}: to {}", description.name, legs.collect::<Vec<_>>().join(" and "))
            });
        }
        match &self.sdp_folder {
            Some(folder) if !descriptions.is_empty() => folder.write(&descriptions, may_replace),
            _ => Ok(()),
        }
    }

    fn describe_if_changed(&mut self, carrier: &dyn Carrier) -> Result<()> {
        let descriptions = carrier.descriptions();
        let formats: Vec<Parameters> =
            descriptions.iter().map(|file| file.description.media[0].parameters.clone()).collect();
        if formats == self.described {
            return Ok(());
        }
        self.described = formats;
        self.describe(carrier, descriptions, true)
    }
}

impl Watcher for Progress<'_> {
    fn tell(&mut self, notes: &mut Notes) {
        self.console.report(notes);
    }

    fn sent(&mut self, element: &Element, carrier: &dyn Carrier) -> Result<()> {
        self.elements += 1;
        self.concealed += u64::from(element.concealed);
        self.console.progress(|| {
            let elements = format!("{}, {} concealed", count(self.elements, "element"), self.concealed);
            match carrier.totals().datagrams {
                0 => elements,
                datagrams => format!("{elements}; {}", count(datagrams, "datagram")),
            }
        });

        let Some(statistics) = self.live else { return Ok(()) };
        statistics.print_if_due(self.console, || {
            let totals = carrier.totals();
            OutputCounts {
                elements: self.elements,
                concealed: self.concealed,
                datagrams: totals.datagrams,
                failed: totals.failed,
                t99_ns: element.accumulated.t99,
                drain_error_ns: carrier.drain_error(),
                resent: totals.resent,
                frames_not_wide: carrier.frames_not_wide(),
            }
        });
        self.describe_if_changed(carrier)
    }

    fn ended(&mut self, carrier: &dyn Carrier, is_whole: bool) -> Result<()> {
        if self.live.is_some() {
            return Ok(());
        }
        self.describe(carrier, carrier.descriptions(), is_whole)
    }
}
