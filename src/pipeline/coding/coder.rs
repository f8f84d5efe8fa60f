//! What every encoder and decoder does for the step.

use super::grains::Slot;
use super::worker::Worker;
use crate::element::Latency;
use crate::error::Result;
use crate::essence::Essence;
use crate::time::{MILLISECOND, Nanos};
use crate::user_notes::Notes;

/// The T99 of a codec in FFmpeg. Most of it is the time that the program takes to start, which the first pictures
/// must wait for.
pub const FFMPEG_T99: Nanos = 200 * MILLISECOND;

/// Codes one essence for as long as it keeps its format. Slots go in and come out in order.
pub trait Coder {
    /// Whether it can go on with this essence. If not, it is closed and another coder takes over.
    fn accepts(&self, slot: &Slot, essence: &Essence) -> bool;

    /// Takes every slot's essence, absent ones too.
    fn submit(&mut self, slot: &Slot, essence: Essence, notes: &mut Notes) -> Result<()>;

    /// Its FFmpeg, if it has started one.
    fn worker(&mut self) -> Option<&mut Worker> {
        None
    }

    /// No slot follows those that were submitted.
    fn close(&mut self) {}

    /// Whether all that belongs in the slot has come back.
    fn has_finished(&mut self, slot: &Slot) -> Result<bool>;

    /// Stop waiting for what was submitted so far, if it can be concealed.
    fn give_up(&mut self) {}

    /// Turns `essence`, which is the submitted one emptied, into the slot's result. `before` is the last result that
    /// was not absent, perhaps of an earlier coder.
    fn take(&mut self, slot: &Slot, essence: &mut Essence, before: Option<&Essence>, notes: &mut Notes) -> Result<()>;

    /// What it adds, going by what was submitted.
    fn latency(&self) -> Latency;

    /// When the last picture that was submitted is shown, where that may be after its slot.
    fn last_presentation(&self) -> Option<Nanos> {
        None
    }

    /// Says what was lost, once every slot is taken.
    fn report(&self, _notes: &mut Notes) {}
}
