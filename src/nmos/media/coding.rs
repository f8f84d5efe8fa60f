//! Puts a port's `decode` and `encode` between its input and its output.

use super::job::Helper;
use crate::error::Result;
use crate::pipeline::coding::{self, Job};
use crate::steps::ports::Sink;
use crate::user_notes::Notes;
use std::sync::Arc;

/// Gives elements to a sink until it is stopped or has no more.
pub type Producer = Box<dyn FnOnce(&mut Sink) -> Result<()> + Send>;

/// The same elements after each of `jobs`. With none, no thread is started.
pub fn coded(jobs: Vec<Job>, source: Producer, tell: impl Fn(&mut Notes) + Send + Sync + 'static) -> Producer {
    let tell = Arc::new(tell);
    jobs.into_iter().fold(source, |before, job| {
        let tell = tell.clone();
        Box::new(move |sink| {
            let (helper, input) = Helper::producing(before);
            let outcome = coding::run(&job, Default::default(), input, sink, &mut |notes| tell(notes));
            outcome.map(drop).and(helper.finish())
        })
    })
}
