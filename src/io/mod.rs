//! The files, sockets and clocks of the media path.

pub mod capture;
pub mod clock;
pub mod input;
pub mod link;
pub mod network;
pub mod output;
pub mod read_ahead;
mod rist;
pub mod spool;
mod srt;
pub mod stop;
pub mod ts_file;
pub mod udp;
pub mod url;

use network::Transport;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The table of datagram transports, by which URLs are read.
static TRANSPORTS: &[&Transport] = &[&udp::UDP, &udp::RTP, &rist::RIST, &srt::SRT, &link::TCP];

/// The default of 64 KiB costs two context switches for every 64 KiB of a picture.
fn enlarge_pipe(file: &File) {
    // This fails, harmlessly, on anything but a pipe.
    #[cfg(target_os = "linux")]
    let _ = rustix::pipe::fcntl_setpipe_size(file, 1 << 20);
}

/// A panic on another thread is no reason for one on this.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `TMPDIR`, else one that is on a disk: `/tmp` is often memory.
fn spool_folder() -> PathBuf {
    const ON_DISK: &str = "/var/tmp";
    let is_usable =
        std::env::var_os("TMPDIR").is_none() && rustix::fs::access(ON_DISK, rustix::fs::Access::WRITE_OK).is_ok();
    if is_usable { ON_DISK.into() } else { std::env::temp_dir() }
}

/// The first bytes of a pipe that has no name, such as the shell's `<(command)`, which stay in it.
///
/// `None` for anything else. A named pipe is left alone, as opening it again could wait for ever.
pub fn peek_into_pipe(path: &Path) -> Option<Vec<u8>> {
    const MOST_BYTES: usize = 4096;
    if !std::fs::read_link(path).ok()?.to_str()?.starts_with("pipe:") {
        return None;
    }
    let (mut copy, into_copy) = std::io::pipe().ok()?;
    rustix::pipe::tee(File::open(path).ok()?, into_copy, MOST_BYTES, rustix::pipe::SpliceFlags::empty()).ok()?;

    let mut bytes = Vec::new();
    copy.read_to_end(&mut bytes).ok()?;
    Some(bytes)
}
