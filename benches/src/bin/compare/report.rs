//! Prints the table of performance targets, and draws the chart.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};

use crate::measure::Sample;
use crate::tools::Tool;

/// Prints a line of a table. With `--json`, the line goes to stderr, so that stdout has only JSON.
macro_rules! say {
    ($($text:tt)*) => { $crate::report::say(format_args!($($text)*)) };
}

pub static IS_JSON: AtomicBool = AtomicBool::new(false);

pub fn say(line: std::fmt::Arguments<'_>) {
    if IS_JSON.load(Ordering::Relaxed) { eprintln!("{line}") } else { println!("{line}") }
}

#[derive(Default)]
pub struct Targets {
    lines: Vec<String>,
    targets: Vec<Value>,
    figures: Vec<Value>,
}

/// Formats a ratio with two significant digits.
pub fn ratio(value: f64) -> String {
    if value == 0.0 {
        return "0".to_owned();
    }
    format!("{value:.*}", (1.0 - value.log10().floor()).clamp(0.0, 6.0) as usize)
}

impl Targets {
    pub fn at_most(&mut self, work: &str, measured: f64, maximum: f64, unit: &str) {
        self.add(work, &format!("at most {maximum} {unit}"), measured, measured <= maximum);
    }

    pub fn at_least(&mut self, work: &str, measured: f64, minimum: f64, unit: &str) {
        self.add(work, &format!("at least {minimum} {unit}"), measured, measured >= minimum);
    }

    fn add(&mut self, work: &str, target: &str, measured: f64, is_met: bool) {
        self.targets
            .push(json!({"work": work, "target": target, "measured": measured, "met": is_met}));
        self.lines.push(format!(
            "| {work} | {target} | {} | {} |",
            ratio(measured),
            if is_met { "yes" } else { "**no**" }
        ));
    }

    /// Records `sample` for `--json`, together with the keys in `labels`.
    pub fn record(&mut self, mut labels: Value, sample: &Sample) {
        labels["seconds"] = json!(sample.time.as_secs_f64());
        labels["processor_seconds"] = json!(sample.processor_seconds);
        labels["stopped"] = json!(sample.was_stopped);
        labels["requests"] = json!(sample.requests);
        labels["connections"] = json!(sample.connections);
        labels["peak_megabytes"] = json!(sample.peak_megabytes);
        self.figures.push(labels);
    }

    pub fn print(&self) {
        if !self.lines.is_empty() {
            say!(
                "\n| Work | Target | Measured | Met |\n| --- | --- | --- | --- |\n{}",
                self.lines.join("\n")
            );
        }
        if IS_JSON.load(Ordering::Relaxed) {
            println!("{:#}", json!({"figures": self.figures, "targets": self.targets}));
        }
    }
}

/// Draws an SVG chart with a dot for each tool's time, on a logarithmic axis from 0.01 s to 100 s.
pub fn chart(title: &str, samples: &BTreeMap<Tool, Sample>) -> String {
    let mut sorted: Vec<_> = samples.iter().collect();
    sorted.sort_by_key(|(_, sample)| sample.time);
    let (x, bottom) =
        (|seconds: f64| 170.0 + 125.0 * (seconds.log10() + 2.0), 50 + 30 * sorted.len());
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='760' height='{}' font-family='sans-serif' font-size='14'>\n\
         <rect width='100%' height='100%' fill='#fff'/>\n<text x='16' y='26' font-weight='bold'>{title}</text>\n",
        bottom + 34
    );
    for seconds in [0.01, 0.1, 1.0, 10.0, 100.0] {
        svg += &format!(
            "<path d='M{0} 44V{bottom}' stroke='#ddd'/><text x='{0}' y='{1}' text-anchor='middle' fill='#666'>{seconds} s</text>\n",
            x(seconds),
            bottom + 20
        );
    }
    for (line, (tool, sample)) in sorted.into_iter().enumerate() {
        let (y, dot_x, colour) = (
            62 + 30 * line,
            x(sample.time.as_secs_f64()).round(),
            if tool.is_kerpin() { "#0b5fa5" } else { "#888" },
        );
        svg += &format!(
            "<text x='16' y='{}'>{}</text><circle cx='{dot_x}' cy='{y}' r='7' fill='{colour}'/>",
            y + 5,
            tool.name()
        );
        svg += &format!(
            "<text x='{}' y='{}'>{}</text>\n",
            dot_x + 13.0,
            y + 5,
            sample.shown_time().replace('>', "&gt;")
        );
    }
    svg + "</svg>\n"
}
