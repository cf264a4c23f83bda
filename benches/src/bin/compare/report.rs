//! The table of targets, and the chart.

use std::collections::BTreeMap;

use crate::measure::Sample;
use crate::tools::Tool;

#[derive(Default)]
pub struct Targets(Vec<String>);

/// With two significant digits.
pub fn ratio(value: f64) -> String {
    format!("{value:.*}", (1.0 - value.log10().floor()).clamp(0.0, 6.0) as usize)
}

impl Targets {
    pub fn at_most(&mut self, work: &str, measured: f64, most: f64, unit: &str) {
        self.add(work, &format!("at most {most} {unit}"), measured, measured <= most);
    }

    pub fn at_least(&mut self, work: &str, measured: f64, least: f64, unit: &str) {
        self.add(work, &format!("at least {least} {unit}"), measured, measured >= least);
    }

    fn add(&mut self, work: &str, target: &str, measured: f64, is_met: bool) {
        self.0.push(format!(
            "| {work} | {target} | {} | {} |",
            ratio(measured),
            if is_met { "yes" } else { "**no**" }
        ));
    }

    pub fn print(&self) {
        println!(
            "\n| Work | Target | Measured | Met |\n| --- | --- | --- | --- |\n{}",
            self.0.join("\n")
        );
    }
}

/// Each tool's time as a dot on a logarithmic axis from 0.1 s to 1000 s.
pub fn chart(title: &str, samples: &BTreeMap<Tool, Sample>) -> String {
    let mut sorted: Vec<_> = samples.iter().collect();
    sorted.sort_by_key(|(_, sample)| sample.time);
    let (x, bottom) =
        (|seconds: f64| 170.0 + 125.0 * (seconds.log10() + 1.0), 50 + 30 * sorted.len());
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='700' height='{}' font-family='sans-serif' font-size='14'>\n\
         <rect width='100%' height='100%' fill='#fff'/>\n<text x='16' y='26' font-weight='bold'>{title}</text>\n",
        bottom + 34
    );
    for seconds in [0.1, 1.0, 10.0, 100.0, 1000.0] {
        svg += &format!(
            "<path d='M{0} 44V{bottom}' stroke='#ddd'/><text x='{0}' y='{1}' text-anchor='middle' fill='#666'>{seconds} s</text>\n",
            x(seconds),
            bottom + 20
        );
    }
    for (line, (tool, sample)) in sorted.into_iter().enumerate() {
        let (y, at, colour) = (
            62 + 30 * line,
            x(sample.time.as_secs_f64()).round(),
            if *tool <= Tool::KerpinWithExtras { "#0b5fa5" } else { "#888" },
        );
        svg += &format!(
            "<text x='16' y='{}'>{}</text><circle cx='{at}' cy='{y}' r='7' fill='{colour}'/>",
            y + 5,
            tool.name()
        );
        svg += &format!(
            "<text x='{}' y='{}'>{}</text>\n",
            at + 13.0,
            y + 5,
            sample.shown_time().replace('>', "&gt;")
        );
    }
    svg + "</svg>\n"
}
