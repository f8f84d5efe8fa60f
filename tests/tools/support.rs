//! Runs shell pipelines of the tools in a folder of their own.

use gccg::element::Element;
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// Before a command. No thread can have a stack of a petabyte.
pub const NO_THREADS: &str = "RUST_MIN_STACK=1000000000000000";

pub const MS: i64 = 1_000_000;
pub const SECOND: i64 = 1_000_000_000;
/// A frame boundary at 25, 50 and 59.94 Hz, and a whole audio sample.
pub const START: i64 = 1_700_000_302 * SECOND;

pub struct Run {
    pub code: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Run {
    /// What was printed.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }

    #[track_caller]
    pub fn assert_code(&self, code: i32) {
        assert_eq!(self.code, code, "{}", self.stderr);
    }

    /// These words are on standard error.
    #[track_caller]
    pub fn assert_says(&self, words: &str) {
        assert!(self.stderr.contains(words), "no {words:?} in:\n{}", self.stderr);
    }

    #[track_caller]
    pub fn assert_never_says(&self, words: &str) {
        assert!(!self.stderr.contains(words), "{words:?} in:\n{}", self.stderr);
    }
}

pub struct Folder(tempfile::TempDir);

pub fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn corpus() -> PathBuf {
    let folder = std::env::var_os("GCCG_CORPUS").expect("set GCCG_CORPUS to the corpus folder");
    std::fs::canonicalize(folder).unwrap()
}

impl Folder {
    pub fn new() -> Folder {
        Folder(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn command(&self, script: &str) -> Command {
        let tools = Path::new(env!("CARGO_BIN_EXE_gccg-pack")).parent().unwrap();
        let path = format!("{}:{}", tools.display(), std::env::var("PATH").unwrap());

        let mut command = Command::new("bash");
        command.args(["-eo", "pipefail", "-c", script]).current_dir(&self.0).stdin(Stdio::null());
        command.env("PATH", path);
        command.env("FIXTURES", project().join("fixtures"));
        command
    }

    pub fn run(&self, script: &str) -> Run {
        let output = self.command(script).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(!stderr.contains("panicked"), "{script}\n{stderr}");
        Run { code: output.status.code().unwrap_or(-1), stdout: output.stdout, stderr }
    }

    #[track_caller]
    pub fn ok(&self, script: &str) -> Run {
        let run = self.run(script);
        assert_eq!(run.code, 0, "{script}\n{}", run.stderr);
        run
    }

    #[track_caller]
    pub fn bytes(&self, script: &str) -> Vec<u8> {
        self.ok(script).stdout
    }

    #[track_caller]
    pub fn text(&self, script: &str) -> String {
        String::from_utf8(self.bytes(script)).unwrap()
    }

    #[track_caller]
    pub fn json(&self, script: &str) -> Value {
        serde_json::from_slice(&self.bytes(script)).unwrap()
    }

    #[track_caller]
    pub fn elements(&self, script: &str) -> Vec<Element> {
        elements(&self.bytes(script))
    }

    /// Both scripts print the same bytes, and some.
    #[track_caller]
    pub fn same(&self, ours: &str, theirs: &str) {
        assert_same(&self.bytes(ours), &self.bytes(theirs), &format!("{ours}\n{theirs}"));
    }

    /// The script exits with 2, and its one error has these words.
    #[track_caller]
    pub fn fails(&self, script: &str, words: &str) -> Run {
        let run = self.run(script);
        let context = format!("{script}\nexit {}\n{}", run.code, run.stderr);
        assert_eq!(run.code, 2, "{context}");

        let errors: Vec<&str> = run.stderr.lines().filter(|line| line.contains("error:")).collect();
        assert_eq!(errors.len(), 1, "{context}");
        assert!(errors[0].contains(words), "{context}");
        run
    }
}

#[track_caller]
pub fn assert_same(ours: &[u8], theirs: &[u8], context: &str) {
    assert!(!ours.is_empty(), "{context}\nno bytes, against {}", theirs.len());

    let first = ours.iter().zip(theirs).position(|(a, b)| a != b);
    assert!(ours == theirs, "{context}\n{} and {} bytes, differing at {first:?}", ours.len(), theirs.len());
}

pub fn elements(bytes: &[u8]) -> Vec<Element> {
    gccg::stream::Reader::new(bytes, "output").collect::<Result<_, _>>().unwrap()
}

pub fn stream_of(elements: &[Element]) -> Vec<u8> {
    let mut writer = gccg::stream::Writer::new(Vec::new(), "test");
    for element in elements {
        writer.write(element).unwrap();
    }
    writer.finish().unwrap()
}

/// The indices of the elements that pass `test`.
pub fn indices(elements: &[Element], test: impl Fn(&Element) -> bool) -> Vec<usize> {
    (0..elements.len()).filter(|&index| test(&elements[index])).collect()
}

/// A repeatable stream of numbers, from the linear congruential generator of Knuth's MMIX.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 24) % limit
    }

    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        (0..count).map(|_| self.below(256) as u8).collect()
    }
}

/// `found` has every key of `expected`, with the same value; it may have more.
#[track_caller]
pub fn assert_contains(found: &Value, expected: &Value, place: &str) {
    match (found, expected) {
        (_, Value::Object(keys)) => {
            for (key, value) in keys {
                assert_contains(&found[key], value, &format!("{place}.{key}"));
            }
        }
        (Value::Array(found), Value::Array(expected)) if found.len() == expected.len() => {
            for (found, expected) in found.iter().zip(expected) {
                assert_contains(found, expected, place);
            }
        }
        _ => assert_eq!(found, expected, "{place}"),
    }
}
