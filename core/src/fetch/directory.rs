//! Reads a project from a local directory, or from a directory on a web server.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::archive::{cached_packed, pack_and_cache};
use super::client::{Client, not_cached};
use super::verified::VerifiedArchive;
use crate::cache::Freshness;
use crate::digest::Digest;
use crate::fs::is_file;
use crate::kpar::{
    Contents, Directory, InMemory, LINE_ENDINGS, ManifestFiles, ProjectFiles,
    digest_with_line_ending, explain_line_endings, reject_model_toml,
};
use crate::model::{
    INFO_FILE, Location, META_FILE, Manifest, OpenedProject, ProjectInfo, ProjectMeta, RelPath,
    Source,
};
use crate::tasks::blocking;
use crate::{Error, Result, limits};

/// Reads the project directory at `location`.
pub(crate) async fn open_directory(
    client: &Arc<Client>,
    location: &Location,
    freshness: Freshness,
) -> Result<Option<OpenedProject>> {
    let location = location.clone().into_directory();
    if let Location::Path(path) = location {
        return blocking(move || open_local_directory(&path)).await;
    }
    let record = describe_web_directory(client, &location, freshness).await?;
    Ok(record.map(|record| record.pinned_at(location)))
}

/// Reads a project's manifests and digests. The model files are downloaded only if the manifests
/// do not have a checksum for every model file.
async fn describe_web_directory(
    client: &Arc<Client>,
    location: &Location,
    freshness: Freshness,
) -> Result<Option<DirectoryRecord>> {
    let Some(info) = client.listing(&location.join_trusted(INFO_FILE), freshness).await? else {
        return Ok(None);
    };
    let meta = client.listing(&location.join_trusted(META_FILE), freshness).await?;
    let manifest_files =
        ManifestFiles::parse(info, meta.ok_or_else(|| missing_meta_error(location))?)?;
    let has_all_checksums = manifest_files.model_files()?.values().all(Option::is_some);
    if has_all_checksums && let Some(digest) = manifest_files.manifest.project_digest(|_| None) {
        let Manifest { info, meta } = manifest_files.manifest;
        let project_digest = digest.current;
        return Ok(Some(DirectoryRecord { info, meta, project_digest, files_digest: None }));
    }
    let key = format!("DIRECTORY {location}");
    if client.offline {
        return client.cache.get_json(&key).map(Some).ok_or_else(|| not_cached(location));
    }
    let mut files = web_files(client, location, manifest_files).await?;
    let client = client.clone();
    blocking(move || {
        let contents = Contents::verify(&mut files)?;
        let packed_key = directory_key(contents.project_digest.current, contents.files_digest);
        pack_and_cache(&client, &packed_key, &contents, &mut files)?;
        let record = DirectoryRecord::from(contents);
        client.cache.put_json(&key, &record);
        Ok(Some(record))
    })
    .await
}

pub(super) async fn directory_archive(
    client: &Arc<Client>,
    location: &Location,
    expected: Digest,
    expected_files: Option<Digest>,
) -> Result<Option<VerifiedArchive>> {
    let mut files: Box<dyn ProjectFiles + Send> = match location {
        Location::Path(path) if !is_file(&path.join(INFO_FILE))? => return Ok(None),
        Location::Path(path) => Box::new(Directory::new(path)),
        Location::Url(_) => {
            let key = directory_key(expected, expected_files);
            if let Some(archive) = cached_packed(client, &key, location).await? {
                return Ok(Some(archive));
            }
            let [info, meta] = [INFO_FILE, META_FILE].map(|name| location.join_trusted(name));
            let (Some(info), meta) =
                tokio::try_join!(client.manifest(&info), client.manifest(&meta))?
            else {
                return Ok(None);
            };
            let manifest_files =
                ManifestFiles::parse(info, meta.ok_or_else(|| missing_meta_error(location))?)?;
            Box::new(web_files(client, location, manifest_files).await?)
        }
    };
    let (client, location) = (client.clone(), location.clone());
    blocking(move || {
        let contents = Contents::verify(files.as_mut())?;
        if let Err(error) = contents.check_digest(expected, &location) {
            if differs_by_line_endings(&contents, files.as_mut(), expected) {
                return Err(explain_line_endings(error));
            }
            return Err(error.hint(CHANGED_HINT));
        }
        if let Some(expected) = expected_files {
            let checked = contents.check_files_digest(expected, &location);
            checked.map_err(|error| error.hint(CHANGED_HINT))?;
        }
        // The key uses the computed `files_digest`, because the lockfile may not have one.
        let key = directory_key(expected, contents.files_digest);
        let archive = pack_and_cache(&client, &key, &contents, files.as_mut())?;
        Ok(Some(archive.packed_from_verified_files()))
    })
    .await
}

async fn web_files(
    client: &Client,
    location: &Location,
    manifest_files: ManifestFiles,
) -> Result<InMemory> {
    let mut files: BTreeMap<_, _> =
        manifest_files.files().map(|(name, bytes)| (name, bytes.to_vec())).into();
    let models: Vec<_> = manifest_files.model_files()?.into_keys().collect();
    let fetch = |file: RelPath| async {
        Ok::<_, Error>((client.bytes(&location.join(&file), limits::IN_MEMORY).await?, file))
    };
    let mut downloads = stream::iter(models).map(fetch).buffer_unordered(8);
    let mut total = 0;
    while let Some((bytes, file)) = downloads.try_next().await? {
        total += bytes.as_ref().map_or(0, |bytes| bytes.len() as u64);
        limits::IN_MEMORY.check(total, location)?;
        files.extend(bytes.map(|bytes| (file, bytes)));
    }
    Ok(InMemory { origin: location.to_string(), files })
}

/// The cached description of a directory on a web server.
#[derive(Serialize, Deserialize)]
struct DirectoryRecord {
    info: ProjectInfo,
    meta: ProjectMeta,
    project_digest: Digest,
    files_digest: Option<Digest>,
}

impl DirectoryRecord {
    fn pinned_at(self, location: Location) -> OpenedProject {
        let Self { info, meta, project_digest, files_digest } = self;
        let source = Source::Folder { location, project_digest, files_digest };
        OpenedProject { manifest: Manifest::new(info, meta), source }
    }
}

impl From<Contents> for DirectoryRecord {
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

pub(super) fn open_local_directory(path: &Path) -> Result<Option<OpenedProject>> {
    if !is_file(&path.join(INFO_FILE))? {
        reject_model_toml(path)?;
        return Ok(None);
    }
    let record = DirectoryRecord::from(Contents::verify(&mut Directory::new(path))?);
    Ok(Some(record.pinned_at(Location::Path(path.to_owned()))))
}

pub(super) fn directory_key(project_digest: Digest, files_digest: Option<Digest>) -> String {
    format!("PACKED {project_digest} {files_digest:?}")
}

fn missing_meta_error(location: &Location) -> Error {
    Error::input(format!("`{location}` has no `{META_FILE}`"))
        .hint("ask the project's author or the server's administrator to restore the file")
}

const CHANGED_HINT: &str = "the directory has changed since it was locked; to accept the change, \
                            run `kerpin update` with the project's name";

/// Whether the project would have the `expected` digest with different line endings.
fn differs_by_line_endings(
    contents: &Contents,
    files: &mut dyn ProjectFiles,
    expected: Digest,
) -> bool {
    LINE_ENDINGS.iter().any(|end| {
        let convert = |file| Some((file, digest_with_line_ending(end, files, file)?));
        let converted: HashMap<_, _> = contents.files.keys().filter_map(convert).collect();
        let digest_of = |name: &str| converted.get(&RelPath::parse(name).ok()?).copied();
        contents.manifest().project_digest(digest_of).is_some_and(|digest| digest.matches(expected))
    })
}
