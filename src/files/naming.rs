//! No output may belie its name: a file called `x.mkv` is Matroska, or it is not written.

use crate::error::{Result, unsupported};
use std::path::Path;

/// The endings that promise a format, and what makes that format.
const PROMISES: [(&[&str], &str); 10] = [
    (&["gccg"], "gccg-ingest, gccg-pack and the steps write element streams"),
    (&["pcap", "pcapng", "cap", "ts", "mts", "m2t"], "gccg-linearize writes captures and transport streams"),
    (&["mkv", "mov", "mp4", "nut"], "gccg-unpack writes pictures and sound together"),
    (&["y4m", "yuv", "png", "v210", "uyvy", "pgroup"], "gccg-unpack writes pictures, after gccg-decode if need be"),
    (&["wav"], "gccg-unpack writes sound, after gccg-decode if need be"),
    (&["srt", "jsonl"], "gccg-unpack writes captions and ancillary data"),
    (
        &["h264", "264", "avc", "h265", "265", "hevc", "jxs", "aac"],
        "gccg-unpack writes elementary streams, after gccg-encode if need be",
    ),
    (
        &["m2v", "mpv", "mp2", "mp3", "ac3", "eac3", "ec3", "dts", "latm"],
        "gccg-unpack writes such a stream if the flow has one",
    ),
    (
        &[
            "mxf", "avi", "webm", "flv", "mpg", "mpeg", "m2ts", "m4v", "m4a", "mka", "ogg", "opus", "flac", "aiff",
            "jpg", "jpeg", "gif", "bmp", "tif", "tiff", "dpx", "exr", "vtt",
        ],
        "FFmpeg makes that format from gccg-unpack --format nut",
    ),
    (&["gz", "zst", "lz4", "xz", "bz2", "zip"], "pipe the output through the program that compresses it"),
];

/// The ending of a file's name, in lower case. A URL has none.
pub fn ending(path: &Path) -> String {
    if path.to_string_lossy().contains("://") {
        return String::new();
    }
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// Refuses a name that promises another format than `content`, whose own endings are `fitting`.
pub fn refuse_misleading_name(path: &Path, content: &str, fitting: &[&str]) -> Result<()> {
    let ending = ending(path);
    if fitting.contains(&ending.as_str()) {
        return Ok(());
    }

    match PROMISES.iter().find(|(endings, _)| endings.contains(&ending.as_str())) {
        Some((_, advice)) => {
            Err(unsupported!("{}: this output is {content}, not a .{ending} file; {advice}", path.display()))
        }
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_name_that_promises_another_format_is_refused() {
        let check = |name: &str| refuse_misleading_name(Path::new(name), "an element stream", &["gccg"]);
        for name in ["a.gccg", "a", "a.bin", "/dev/null", "shm://studio.mov"] {
            assert!(check(name).is_ok(), "{name}");
        }
        assert!(check("both.MKV").unwrap_err().to_string().contains("gccg-unpack"));
    }
}
