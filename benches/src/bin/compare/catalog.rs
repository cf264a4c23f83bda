//! Indexes with a catalog, and a small project on a huge one.

use std::time::Duration;

use kerpin_core::internal::fs::Text;
use kerpin_core::internal::index::{
    CATALOG_FILE, CatalogFile, CatalogProject, SETTINGS_FILE, VersionList,
};
use kerpin_core::{Iri, ProjectInfo};
use kerpin_testkit::fixture::{Layout, Release};
use kerpin_testkit::server::Server;
use kerpin_testkit::site::Site;
use serde_json::json;

use crate::Options;
use crate::graphs::load;
use crate::measure::{Sample, median};
use crate::report::{Targets, ratio};
use crate::tools::{Project, State, Tool, Verb};

/// What `index settings --catalog on` would make of an index of `releases`, without the disk.
pub fn index_with_catalog(releases: &[Release]) -> Site {
    let mut site = Layout::TreeWithExtras.index(releases);
    let mut lines = Vec::new();
    for (path, bytes) in &site.0 {
        let Some(id) = path.strip_suffix("/versions.json") else { continue };
        let list = VersionList::parse(&Text::decode(bytes, path).unwrap()).unwrap();
        let newest = &list.versions[0];
        let info: ProjectInfo = serde_json::from_slice(
            &site.0[&format!("{id}/{}/.project.json", newest.release.version)],
        )
        .unwrap();
        lines.extend(CatalogProject::line(
            &Iri::from_argument(id).unwrap(),
            &list,
            info,
            newest.exports.clone().unwrap(),
        ));
    }
    site.put(CATALOG_FILE, CatalogFile::pack(lines.iter().map(String::as_str)));
    site.put(SETTINGS_FILE, r#"{"project_digests": true, "catalog": true}"#);
    site
}

pub fn huge_index(options: &Options, targets: &mut Targets) {
    let (small, mut huge) = (load("small"), load("large"));
    huge.projects.extend(small.projects.clone());
    let releases = huge.releases();
    let sites = [
        (Tool::KerpinWithExtras, Layout::TreeWithExtras.index(&releases)),
        (Tool::KerpinWithCatalog, index_with_catalog(&releases)),
    ];
    say!(
        "\nThe catalog of {} releases has {} kB.",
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
        for ((project, server), taken) in contestants.iter().zip(&mut samples) {
            let sample = project.run(Verb::Lock, State::Cold, || drop(server.take_requests()));
            taken.push(Sample { requests: server.take_requests().len(), ..sample });
        }
    }
    let [without, with] = samples.map(median);
    for (has_catalog, sample) in [(false, &without), (true, &with)] {
        targets.record(json!({"part": "catalog", "has_catalog": has_catalog}), sample);
    }
    let work = "`small` on an index of 60,000 releases, catalog, 20 ms and 50 Mbit/s";
    say!("{work}: {} × the time without a catalog", ratio(with.ratio_to(&without)));
}
