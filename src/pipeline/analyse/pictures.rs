//! Makes thumbnails from clips, on a thread of its own: ingest finds the pictures, and a decoder shows compressed ones.

use crate::descriptions::{Media, Stated};
use crate::element::Element;
use crate::error::Result;
use crate::essence::Kind;
use crate::inspect::capture::clips::Clip;
use crate::inspect::strip::Strip;
use crate::io::input::Input;
use crate::measure::Pictures;
use crate::pipeline::coding::first_picture;
use crate::pipeline::from_file;
use crate::rtp::probe::Context;
use crate::steps::ingest::Options;
use crate::threads;
use crate::time::Nanos;
use std::collections::HashMap;
use std::io::Cursor;
use std::ops::ControlFlow;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

/// Clips that wait for the thread.
const WAITING_CLIPS: usize = 2;

pub struct Developer {
    clips: SyncSender<Clip>,
    thread: JoinHandle<HashMap<u64, Pictures>>,
}

impl Developer {
    pub fn start(context: Context) -> Result<Developer> {
        let (clips, waiting) = sync_channel::<Clip>(WAITING_CLIPS);
        let media = context.media.to_vec();
        let stated = *context.flags;

        let thread = threads::start(move || {
            let mut films: HashMap<u64, Film> = HashMap::new();
            for clip in waiting {
                films.entry(clip.stream).or_default().add(clip, &media, stated);
            }
            films.into_iter().map(|(stream, film)| (stream, film.strip.finish(&first_picture))).collect()
        })?;
        Ok(Developer { clips, thread })
    }

    /// Waits while the thread is busy, so that a file always gives the same pictures.
    pub fn add(&self, clip: Clip) {
        // If the thread has ended, the page has no pictures.
        let _ = self.clips.send(clip);
    }

    /// Drops the clip while the thread is busy, so that a live feed is not held up.
    pub fn offer(&self, clip: Clip) {
        let _ = self.clips.try_send(clip);
    }

    /// The pictures of each stream, by the number that its clips had.
    pub fn finish(self, last_clips: Vec<Clip>) -> HashMap<u64, Pictures> {
        last_clips.into_iter().for_each(|clip| self.add(clip));
        drop(self.clips);
        self.thread.join().unwrap_or_default()
    }
}

/// The pictures of one stream so far.
#[derive(Default)]
struct Film {
    strip: Strip,
    /// Places clips that don't know where they start.
    first_cot: Option<Nanos>,
}

impl Film {
    fn add(&mut self, clip: Clip, media: &[Media], stated: Stated) {
        let describes_clip = |media: &&Media| media.legs.iter().any(|leg| leg.destination() == clip.destination);
        let options =
            Options { media: media.iter().filter(describes_clip).cloned().collect(), stated, ..Options::default() };

        if clip.seconds.is_some() {
            self.first_cot = None;
        }
        self.strip.cut();
        let mut take = |element: Element| {
            let since_first = element.cot - *self.first_cot.get_or_insert(element.cot);
            if let Some(video) = element.essences.iter().find(|essence| essence.format.kind() == Kind::Video) {
                self.strip.add(clip.seconds.unwrap_or(0.0) + since_first as f32 / 1e9, video);
            }
            ControlFlow::Continue(())
        };

        // A clip may hold no whole picture. What is wrong with its stream is in the findings.
        let input = Input::from_reader("clip".into(), Cursor::new(clip.bytes));
        let _ = from_file::ingest(input, options, &mut take, &mut |notes| drop(notes.take()));
    }
}
