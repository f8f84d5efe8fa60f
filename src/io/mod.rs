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

/// The default of 64 KiB costs two context switches for every 64 KiB of a picture.
fn enlarge_pipe(file: &std::fs::File) {
    // This fails, harmlessly, on anything but a pipe.
    #[cfg(target_os = "linux")]
    let _ = rustix::pipe::fcntl_setpipe_size(file, 1 << 20);
}

/// A panic on another thread is no reason for one on this.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// `TMPDIR`, else one that is on a disk: `/tmp` is often memory.
fn spool_folder() -> std::path::PathBuf {
    const ON_DISK: &str = "/var/tmp";
    let is_usable =
        std::env::var_os("TMPDIR").is_none() && rustix::fs::access(ON_DISK, rustix::fs::Access::WRITE_OK).is_ok();
    if is_usable { ON_DISK.into() } else { std::env::temp_dir() }
}
