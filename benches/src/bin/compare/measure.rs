//! Measures the running time and peak memory of a process.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// A run that takes at least this long is not repeated.
pub const SLOW: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, Default)]
pub struct Sample {
    pub time: Duration,
    /// Whether the process was stopped at its time limit. If so, `time` is only a lower bound.
    pub was_stopped: bool,
    pub requests: usize,
    pub connections: usize,
    pub peak_megabytes: f64,
    /// User and system time, with a resolution of 10 ms.
    pub processor_seconds: f64,
}

impl Sample {
    pub fn ratio_to(&self, other: &Self) -> f64 {
        self.time.as_secs_f64() / other.time.as_secs_f64()
    }

    pub fn shown_time(&self) -> String {
        format!("{}{}", if self.was_stopped { "> " } else { "" }, shown(self.time))
    }
}

pub fn shown(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds if seconds >= 1.0 => format!("{seconds:.2} s"),
        seconds if seconds >= 0.01 => format!("{:.0} ms", seconds * 1e3),
        seconds => format!("{:.1} ms", seconds * 1e3),
    }
}

pub fn median(mut samples: Vec<Sample>) -> Sample {
    samples.sort_by_key(|sample| sample.time);
    samples[samples.len() / 2]
}

/// Returns a command that runs `program` in `directory`, for at most `limit` seconds.
///
/// The command has its own home directory and an empty environment, so no setting can point it at
/// another machine. It runs under GNU time, because a direct child of this large process would
/// inherit this process's peak memory.
pub fn measured(program: &Path, directory: &Path, limit: Option<u64>) -> Command {
    let mut command = Command::new("/usr/bin/time");
    // Report on stderr. With `-o`, the time to rewrite the output file would be measured too.
    command.args(["-f", "\n%M %U %S"]);
    if let Some(seconds) = limit {
        command.args(["timeout", &seconds.to_string()]);
    }
    command
        .arg(program)
        .current_dir(directory)
        .env_clear()
        .env("PATH", "/usr/local/bin:/usr/bin:/bin")
        .env("HOME", directory.join("home"));
    command
}

/// Runs a command from [`measured`], and panics unless the command succeeds or times out.
pub fn time(command: &mut Command) -> Sample {
    time_to_exit(command, 0)
}

/// Like [`time`], but expects the exit code `code`.
pub fn time_to_exit(command: &mut Command, code: i32) -> Sample {
    const TIMED_OUT: i32 = 124;
    let started = Instant::now();
    let output = command.stdin(Stdio::null()).output().unwrap();
    let (time, was_stopped) = (started.elapsed(), output.status.code() == Some(TIMED_OUT));
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(code) || was_stopped, "{command:?}: {stderr}");
    let figures: Vec<f64> =
        stderr.lines().last().unwrap().split(' ').map(|figure| figure.parse().unwrap()).collect();
    Sample {
        time,
        was_stopped,
        requests: 0,
        connections: 0,
        peak_megabytes: figures[0] * 1024.0 / 1e6,
        processor_seconds: figures[1] + figures[2],
    }
}

/// Flushes the setup's pending writes to disk, so that they do not slow down the measured tool.
pub fn settle() {
    assert!(Command::new("sync").status().unwrap().success());
}
