//! Measures locking a small project from a huge index, with and without a catalog.

use std::time::Duration;

use kerpin_core::internal::index::CATALOG_FILE;
use kerpin_testkit::fixture::Layout;
use kerpin_testkit::server::Server;
use serde_json::json;

use crate::formats::index_with_catalog;
use crate::graphs::load;
use crate::measure::{Sample, median};
use crate::options::Options;
use crate::report::{Targets, ratio};
use crate::tools::{Project, State, Tool, Verb};

pub fn huge_index(options: &Options, targets: &mut Targets) {
    let (small, mut huge) = (load("small"), load("large"));
    huge.projects.extend(small.projects.clone());
    let releases = huge.releases();
    let sites = [
        (Tool::KerpinWithExtras, Layout::TreeWithExtras.index(&releases)),
        (Tool::KerpinWithCatalog, index_with_catalog(&releases)),
    ];
    say!(
        "\nThe catalog of {} releases is {} kB.",
        releases.len(),
        sites[1].1.0[CATALOG_FILE].len() / 1000
    );
    let contestants = sites.map(|(tool, site)| {
        let server = Server::of_site(site);
        server.set_latency(Duration::from_millis(20));
        server.set_bandwidth(50_000_000);
        (Project::new(tool, &small, server.url(), 0), server)
    });
    let mut samples = [Vec::new(), Vec::new()];
    for _ in 0..options.runs * 3 {
        for ((project, server), tool_samples) in contestants.iter().zip(&mut samples) {
            let sample = project.run(Verb::Lock, State::Cold, || drop(server.take_requests()));
            tool_samples.push(Sample { requests: server.take_requests().len(), ..sample });
        }
    }
    let [without, with] = samples.map(median);
    for (has_catalog, sample) in [(false, &without), (true, &with)] {
        targets.record(json!({"part": "catalog", "has_catalog": has_catalog}), sample);
    }
    let work = "`small` on an index of 60,000 releases, catalog, 20 ms and 50 Mbit/s";
    say!("{work}: {} × the time without a catalog", ratio(with.ratio_to(&without)));
}
