//! Telling the user of chosen releases that are deprecated, undated or too new.

use std::collections::BTreeMap;

use super::context::WorkspaceContext;
use super::request::Solved;
use crate::Result;
use crate::model::Exclusion;
use crate::solve::Chosen;

/// How many projects one message names.
const NAMED: usize = 5;

impl WorkspaceContext<'_> {
    pub(super) fn report_deprecations(&self, solved: &Solved) {
        for Chosen { iri, release, .. } in &solved.solution.chosen {
            release.warn_if_deprecated(iri, self.session.progress());
        }
    }

    /// Says where `--exclude-newer` had no effect.
    pub(super) async fn report_dates(
        &self,
        Solved { sources, solution, policy, .. }: &Solved,
    ) -> Result<()> {
        if policy.exclude_newer.is_none() {
            return Ok(());
        }
        let progress = self.session.progress();
        let mut undated = BTreeMap::<_, Vec<_>>::new();
        for Chosen { iri, release, .. } in &solution.chosen {
            let label = format!("{} {}", iri.short(), release.version);
            if let Some(Exclusion::TooNew(_)) = release.exclusion(policy.exclude_newer, true) {
                progress.warning(&format!(
                    "{label} is newer than `--exclude-newer` allows, but stays locked; `kerpin lock` with that flag moves it"
                ));
            } else if release.published.is_none()
                && let Some(listed) = sources.listed(iri).await?
            {
                undated
                    .entry(listed.holder(&release.version).index.url().to_string())
                    .or_default()
                    .push(label);
            }
        }
        for (index, labels) in undated {
            let mut names = labels[..labels.len().min(NAMED)].join(", ");
            if labels.len() > NAMED {
                names += &format!(" and {} more", labels.len() - NAMED);
            }
            progress.warning(&format!(
                "`{index}` has no dates for {names}, so `--exclude-newer` cannot leave those out"
            ));
        }
        Ok(())
    }
}
