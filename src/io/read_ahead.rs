//! Making the next item of an input while the last is worked on.

use super::stop;
use crate::error::Result;
use std::sync::mpsc::{IntoIter, sync_channel};

/// Makes the items on a second thread.
pub fn one_ahead<T: Send + 'static>(items: impl Iterator<Item = T> + Send + 'static) -> Result<IntoIter<T>> {
    let (sender, receiver) = sync_channel(1);
    stop::spawn(move || {
        for item in items {
            if sender.send(item).is_err() {
                break;
            }
        }
    })?;
    Ok(receiver.into_iter())
}
