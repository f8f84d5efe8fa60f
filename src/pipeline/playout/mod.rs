//! The one place where a flow is played out: linearized, joined into whole grains, and given to a [`Carrier`].
//!
//! ```text
//! inputs -> Linearizer -> Joiner -> Packets -> a capture, a transport stream file, or the network
//! ```

mod on_air;
mod packets;
mod plan;
mod sdp_folder;
mod to_file;

pub use on_air::OnAir;
pub use packets::Packets;
pub use plan::{Form, Plan};
pub use sdp_folder::SdpFolder;

use super::flow_inputs::FlowInputs;
use crate::descriptions::Description;
use crate::element::Element;
use crate::error::{Result, is_done};
use crate::io::network::{Sender, Totals};
use crate::io::output::Output;
use crate::io::stop;
use crate::steps::linearize::Linearizer;
use crate::steps::ports::Sink;
use crate::steps::send::SdpFile;
use crate::steps::stripes::Joiner;
use crate::time::Nanos;
use crate::user_notes::Notes;
use to_file::{ToCapture, ToTsFile};

/// One for each stream.
pub type Descriptions = Vec<SdpFile>;

pub enum Target<'a> {
    /// A capture, or for [`Form::BareTs`] a transport stream.
    File(&'a Output),
    Network(Box<Sender>),
}

/// Takes whole grains, whose `ready` is T_drain, to where they are going.
pub trait Carrier {
    fn push(&mut self, element: &Element, notes: &mut Notes) -> Result<()>;

    fn finish(&mut self, notes: &mut Notes) -> Result<()>;

    fn descriptions(&self) -> Descriptions;

    /// Puts in what only the network can tell: the true source, and the time to live.
    fn locate(&self, _: &mut Description) {}

    fn totals(&self) -> Totals;

    /// How late 99.9% of the packets have been at most.
    fn drain_error(&self) -> Nanos {
        0
    }

    /// Of a wide sender: the frames in which a packet left after its read time.
    fn frames_not_wide(&self) -> u64 {
        0
    }
}

/// Whoever runs a playout. An error from any of these ends it.
pub trait Watcher {
    fn tell(&mut self, notes: &mut Notes);

    /// Before a grain is sent.
    fn admit(&mut self, _: &Element) -> Result<()> {
        Ok(())
    }

    fn sent(&mut self, element: &Element, carrier: &dyn Carrier) -> Result<()>;

    /// After the last packet, also of a playout that has failed.
    fn ended(&mut self, _: &dyn Carrier, _is_whole: bool) -> Result<()> {
        Ok(())
    }
}

/// Gives a flow's elements to `sink`, each with T_drain as its `ready`.
pub fn linearize(mut inputs: FlowInputs, mut linearizer: Linearizer, sink: &mut Sink, notes: &mut Notes) -> Result<()> {
    match linearizer.run(&mut inputs, sink) {
        // Ctrl-C may end the next step first.
        Err(error) if error.is_closed_pipe() && stop::is_requested() => {}
        outcome => outcome?,
    }
    linearizer.report(notes);
    inputs.finish()
}

pub fn play(
    inputs: FlowInputs,
    linearizer: Linearizer,
    plan: &Plan,
    target: Target,
    watcher: &mut dyn Watcher,
) -> Result<()> {
    let mut carrier: Box<dyn Carrier> = match (target, plan.form) {
        (Target::Network(sender), _) => Box::new(OnAir::new(plan, *sender)?),
        (Target::File(output), Form::BareTs) => Box::new(ToTsFile::new(plan, output)?),
        (Target::File(output), _) => Box::new(ToCapture::new(plan, output)?),
    };

    let mut send = |grain: Element| {
        let mut notes = Notes::default();
        watcher.admit(&grain)?;
        let pushed = carrier.push(&grain, &mut notes);
        watcher.tell(&mut notes);
        pushed?;
        watcher.sent(&grain, &*carrier)
    };
    let mut joiner = Joiner::default();
    let mut notes = Notes::default();
    let linearized = linearize(inputs, linearizer, &mut |element| joiner.push(element, &mut send), &mut notes);

    // What was whole before a failure is still written out.
    let joined = joiner.finish(&mut send);
    watcher.tell(&mut notes);
    let outcome = linearized.and(joined).and(carrier.finish(&mut notes));
    watcher.tell(&mut notes);
    let ended = watcher.ended(&*carrier, is_done(&outcome));
    outcome.and(ended)
}
