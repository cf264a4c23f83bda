//! Whole projects, from any kind of source: first sight of one, and fetching one that is pinned.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::client::not_cached;
use super::{Client, Freshness, VerifiedArchive, git};
use crate::error::blocking;
use crate::files::Text;
use crate::kpar::{Contents, Folder, InMemory, ManifestFiles, ProjectFiles, line_ends};
use crate::model::{
    ArchivePin, Commit, Digest, GitUrl, INFO_FILE, Location, META_FILE, Manifest, Project,
    ProjectInfo, ProjectMeta, RelPath, Source,
};
use crate::{Error, Result, limits};

/// A project seen for the first time, with the source that pins it from now on.
#[derive(Debug, Clone)]
pub struct PinnedProject {
    pub manifest: Manifest,
    pub source: Source,
}

impl PinnedProject {
    pub fn project(&self) -> Project {
        Project::new(&self.manifest, self.source.clone())
    }
}

/// What the cache keeps of a folder on the web.
#[derive(Serialize, Deserialize)]
struct FolderRecord {
    info: ProjectInfo,
    meta: ProjectMeta,
    project_digest: Digest,
    files_digest: Option<Digest>,
}

impl Client {
    /// Reads the archive at `location`.
    pub(crate) async fn open_archive(
        self: &Arc<Self>,
        location: &Location,
        freshness: Freshness,
    ) -> Result<Option<PinnedProject>> {
        let Some(archive) = self.unpinned_archive(location, freshness).await? else {
            return Ok(None);
        };
        let (location, pin) = (location.clone(), archive.pin());
        let contents = blocking(move || Contents::verify(&mut archive.open()?)).await?;
        let source = Source::Archive {
            location,
            pin,
            project_digest: Some(contents.project_digest.current),
            in_tree_index: false,
        };
        Ok(Some(PinnedProject { manifest: contents.manifest_files.manifest, source }))
    }

    /// Reads the project folder at `location`.
    pub(crate) async fn open_folder(
        self: &Arc<Self>,
        location: &Location,
        freshness: Freshness,
    ) -> Result<Option<PinnedProject>> {
        let location = location.clone().into_folder();
        let record = match &location {
            Location::Path(path) if !path.join(INFO_FILE).is_file() => None,
            Location::Path(path) => {
                let mut files = Folder::new(path);
                Some(blocking(move || Contents::verify(&mut files)).await?.into())
            }
            Location::Url(_) => self.describe_web_folder(&location, freshness).await?,
        };
        Ok(record.map(|record: FolderRecord| PinnedProject {
            manifest: Manifest::new(record.info, record.meta),
            source: Source::Folder {
                location,
                project_digest: record.project_digest,
                files_digest: record.files_digest,
            },
        }))
    }

    /// Fetches the model files only if the manifests do not vouch for all of them.
    async fn describe_web_folder(
        self: &Arc<Self>,
        location: &Location,
        freshness: Freshness,
    ) -> Result<Option<FolderRecord>> {
        let Some(info) =
            self.listing(&location.join(&RelPath::known(INFO_FILE)), freshness).await?
        else {
            return Ok(None);
        };
        let meta = self.listing(&location.join(&RelPath::known(META_FILE)), freshness).await?;
        let manifest_files = ManifestFiles::parse(info, meta.ok_or_else(|| lacks_meta(location))?)?;
        let is_covered = manifest_files.model_files()?.values().all(Option::is_some);
        if let Some(digest) =
            manifest_files.manifest.project_digest(|_| None).filter(|_| is_covered)
        {
            let Manifest { info, meta } = manifest_files.manifest;
            return Ok(Some(FolderRecord {
                info,
                meta,
                project_digest: digest.current,
                files_digest: None,
            }));
        }
        let key = format!("FOLDER {location}");
        if self.offline {
            let record =
                self.cache.recall(&key).and_then(|record| serde_json::from_slice(&record).ok());
            return record.map(Some).ok_or_else(|| not_cached(location));
        }
        let mut files = self.web_files(location, manifest_files).await?;
        let client = self.clone();
        blocking(move || {
            let contents = Contents::verify(&mut files)?;
            client.keep_packed(
                &folder_key(contents.project_digest.current, contents.files_digest),
                &contents,
                &mut files,
            )?;
            let record = FolderRecord::from(contents);
            client.cache.remember(&key, serde_json::to_vec(&record).unwrap_or_default());
            Ok(Some(record))
        })
        .await
    }

    /// Reads a repository at `commit`, or else at its default branch.
    pub(crate) async fn open_git(
        self: &Arc<Self>,
        url: &GitUrl,
        commit: Option<&Commit>,
    ) -> Result<PinnedProject> {
        let (commit, archive) = self.git_archive(url, commit).await?;
        let manifest_files = blocking(move || ManifestFiles::read(&mut archive.open()?)).await?;
        Ok(PinnedProject {
            manifest: manifest_files.manifest,
            source: Source::Git { url: url.clone(), commit: Some(commit) },
        })
    }

    /// The files that `source` pins, or `None` if they are gone.
    pub async fn fetch(self: &Arc<Self>, source: &Source) -> Result<Option<VerifiedArchive>> {
        match source {
            Source::Archive { location, pin, .. } => self.archive(location, *pin).await,
            Source::Folder { location, project_digest, files_digest } => {
                self.folder_archive(location, *project_digest, *files_digest).await
            }
            Source::Git { url, commit } => {
                Ok(Some(self.git_archive(url, commit.as_ref()).await?.1))
            }
            Source::Editable(_) => Ok(None),
        }
    }

    /// The files that `source` pins, if the cache has them.
    pub(crate) async fn cached(&self, source: &Source) -> Result<Option<VerifiedArchive>> {
        match source {
            Source::Archive { location, pin, .. } => self.cached_archive(*pin, location).await,
            Source::Folder { location, project_digest, files_digest } => {
                self.recall_packed(&folder_key(*project_digest, *files_digest), location).await
            }
            Source::Git { .. } | Source::Editable(_) => Ok(None),
        }
    }

    async fn folder_archive(
        self: &Arc<Self>,
        location: &Location,
        promised: Digest,
        promised_files: Option<Digest>,
    ) -> Result<Option<VerifiedArchive>> {
        let key = folder_key(promised, promised_files);
        let mut files: Box<dyn ProjectFiles + Send> = match location {
            Location::Path(path) if !path.join(INFO_FILE).is_file() => return Ok(None),
            Location::Path(path) => Box::new(Folder::new(path)),
            Location::Url(_) => {
                if let Some(archive) = self.recall_packed(&key, location).await? {
                    return Ok(Some(archive));
                }
                let [info, meta] =
                    [INFO_FILE, META_FILE].map(|name| location.join(&RelPath::known(name)));
                let (Some(info), meta) =
                    tokio::try_join!(self.manifest(&info), self.manifest(&meta))?
                else {
                    return Ok(None);
                };
                let manifest_files =
                    ManifestFiles::parse(info, meta.ok_or_else(|| lacks_meta(location))?)?;
                Box::new(self.web_files(location, manifest_files).await?)
            }
        };
        let (client, location) = (self.clone(), location.clone());
        blocking(move || {
            let contents = Contents::verify(files.as_mut())?;
            contents
                .check_digest(promised, &location)
                .map_err(|error| explain_change(error, &contents, files.as_mut(), promised))?;
            if let Some(promised) = promised_files {
                contents
                    .check_files_digest(promised, &location)
                    .map_err(|error| error.hint(CHANGED_HINT))?;
            }
            // Files that nothing pins must not be served to the next reader as if something did.
            let key = if promised_files == contents.files_digest {
                key
            } else {
                folder_key(promised, contents.files_digest)
            };
            client.keep_packed(&key, &contents, files.as_mut()).map(Some)
        })
        .await
    }

    async fn web_files(
        &self,
        location: &Location,
        manifest_files: ManifestFiles,
    ) -> Result<InMemory> {
        let mut files: BTreeMap<_, _> =
            manifest_files.files().map(|(name, bytes)| (name, bytes.to_vec())).into();
        let models: Vec<_> = manifest_files.model_files()?.into_keys().collect();
        let fetch = |file: RelPath| async {
            Ok::<_, Error>((self.bytes(&location.join(&file), limits::IN_MEMORY).await?, file))
        };
        let mut arriving = stream::iter(models).map(fetch).buffer_unordered(8);
        let mut total = 0;
        while let Some((bytes, file)) = arriving.try_next().await? {
            total += bytes.as_ref().map_or(0, |bytes| bytes.len() as u64);
            limits::IN_MEMORY.check(total, location)?;
            files.extend(bytes.map(|bytes| (file, bytes)));
        }
        Ok(InMemory { origin: location.to_string(), files })
    }

    async fn git_archive(
        self: &Arc<Self>,
        url: &GitUrl,
        commit: Option<&Commit>,
    ) -> Result<(Commit, VerifiedArchive)> {
        let head_key = format!("GIT-HEAD {url}");
        let offline = self.offline && !url.as_str().starts_with("file:");
        let last_head =
            || Text::decode(&self.cache.recall(&head_key)?, url).ok()?.as_str().parse().ok();
        if let Some(commit) = commit.cloned().or_else(|| offline.then(last_head).flatten())
            && let Some(archive) = self.recall_packed(&format!("GIT {commit}"), url).await?
        {
            return Ok((commit, archive));
        }
        if offline {
            return Err(not_cached(url));
        }
        self.progress.trace(format_args!("git fetch {url}"));
        let (client, url, wanted) = (self.clone(), url.clone(), commit.cloned());
        blocking(move || {
            let (commit, mut files) = git::read(&url, wanted.as_ref())?;
            let archive = client.keep_packed(
                &format!("GIT {commit}"),
                &Contents::verify(&mut files)?,
                &mut files,
            )?;
            if wanted.is_none() {
                client.cache.remember(&head_key, commit.to_string().into_bytes());
            }
            Ok((commit, archive))
        })
        .await
    }

    fn keep_packed(
        &self,
        key: &str,
        contents: &Contents,
        files: &mut dyn ProjectFiles,
    ) -> Result<VerifiedArchive> {
        let archive = self.packed(contents, files)?;
        self.cache.remember(key, serde_json::to_vec(&archive.pin()).unwrap_or_default());
        Ok(archive)
    }

    async fn recall_packed(
        &self,
        key: &str,
        origin: &(dyn std::fmt::Display + Sync),
    ) -> Result<Option<VerifiedArchive>> {
        match self
            .cache
            .recall(key)
            .and_then(|record| serde_json::from_slice::<ArchivePin>(&record).ok())
        {
            Some(pin) => self.cached_archive(pin, origin).await,
            None => Ok(None),
        }
    }
}

impl From<Contents> for FolderRecord {
    fn from(contents: Contents) -> Self {
        let Manifest { info, meta } = contents.manifest_files.manifest;
        Self {
            info,
            meta,
            project_digest: contents.project_digest.current,
            files_digest: contents.files_digest,
        }
    }
}

fn folder_key(project_digest: Digest, files_digest: Option<Digest>) -> String {
    format!("PACKED {project_digest} {files_digest:?}")
}

fn lacks_meta(location: &Location) -> Error {
    Error::input(format!("`{location}` has no `{META_FILE}`"))
        .hint("ask whoever serves that project to restore the file")
}

const CHANGED_HINT: &str = "the folder has changed since it was locked; if that is meant, run \
                            `kerpin update` on that project";

/// Says so if the folder would have its `promised` digest but for line ends.
fn explain_change(
    error: Error,
    contents: &Contents,
    files: &mut dyn ProjectFiles,
    promised: Digest,
) -> Error {
    if line_ends::explain_digest(contents, files, promised) {
        return line_ends::blame(error);
    }
    error.hint(CHANGED_HINT)
}
