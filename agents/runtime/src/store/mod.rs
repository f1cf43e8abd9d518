//! The state folder: its lock, its format version, and the log that holds the table.
//!
//! The store is read only at start-up.

mod log;
mod segment;

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

pub(crate) use segment::Segment;

use crate::history::History;
use crate::record::Cells;
use log::Log;

const FORMAT: &str = "1";

/// Why the store could not be opened or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// Another process has the folder.
    #[error("another process is using the state folder {}", .0.display())]
    InUse(PathBuf),
    /// The folder was written in a format that this release does not know.
    #[error("the state folder {} has format {format:?}, and this release reads only format {FORMAT}", folder.display())]
    #[non_exhaustive]
    UnknownFormat {
        /// The state folder.
        folder: PathBuf,
        /// What its `format` file says.
        format: String,
    },
    /// The disk failed, or what is on it is damaged. Nothing has been removed.
    #[error("cannot use the state folder {}: {cause}", folder.display())]
    #[non_exhaustive]
    Failed {
        /// The state folder.
        folder: PathBuf,
        /// What went wrong.
        cause: String,
    },
}

pub(crate) struct Store {
    folder: PathBuf,
    /// `None` after a failure: fjall takes no more writes until it is opened again.
    log: Option<Log>,
    /// Octets written since the present generation began.
    size: u64,
    // Ours rather than fjall's, so that it is held while the log is closed.
    _lock: File,
}

impl Store {
    /// Opens the store, or makes one that starts with `history`.
    pub(crate) fn open(folder: &Path, history: &History) -> Result<Self, StoreError> {
        let failed = |error: io::Error| failure(folder, error);
        // It says where people live.
        DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(failed)?;
        let lock = File::create(folder.join("lock")).map_err(failed)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StoreError::InUse(folder.to_owned()),
            TryLockError::Error(error) => failed(error),
        })?;
        match fs::read_to_string(folder.join("format")) {
            Ok(format) if format.trim() == FORMAT => {}
            Ok(format) => {
                let format = format.trim().chars().take(20).collect();
                return Err(StoreError::UnknownFormat { folder: folder.to_owned(), format });
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                create(folder, history).map_err(failed)?;
            }
            Err(error) => return Err(failed(error)),
        }
        Ok(Self { folder: folder.to_owned(), log: None, size: 0, _lock: lock })
    }

    pub(crate) fn load(&mut self) -> Result<(Cells, History), StoreError> {
        let (replay, size) = self.with_log(|log| log.replay())?;
        self.size = size;
        let history = replay.history().ok_or_else(|| damaged("its history is missing"));
        Ok((replay.records, history.map_err(|error| failure(&self.folder, error))?))
    }

    /// Returns once the segment is on the disk itself. After a failure it can simply be repeated.
    pub(crate) fn write(&mut self, segment: &Segment) -> Result<(), StoreError> {
        self.with_log(|log| log.append(segment))?;
        self.size += segment.0.len() as u64;
        Ok(())
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    /// The history and every record must then be written again, before [`Store::end_rewrite`].
    pub(crate) fn begin_rewrite(&mut self) -> Result<(), StoreError> {
        self.with_log(Log::begin_generation)?;
        self.size = 0;
        Ok(())
    }

    pub(crate) fn end_rewrite(&mut self) -> Result<(), StoreError> {
        self.with_log(Log::drop_older_generations)
    }

    fn with_log<T>(
        &mut self,
        work: impl FnOnce(&mut Log) -> io::Result<T>,
    ) -> Result<T, StoreError> {
        let attempt = || {
            let path = || self.folder.join("table");
            let mut log = match self.log.take() {
                Some(log) => log,
                None if path().join("version").try_exists()? => Log::open(&path())?,
                // Without its marker fjall would start an empty database over what is there.
                None => return Err(damaged("table/version is missing")),
            };
            let result = work(&mut log)?;
            self.log = Some(log);
            Ok(result)
        };
        attempt().map_err(|error| failure(&self.folder, error))
    }
}

/// Builds the store aside and moves it into place, so that a crash leaves none or a whole one.
fn create(folder: &Path, history: &History) -> io::Result<()> {
    let (table, unfinished) = (folder.join("table"), folder.join("table.new"));
    if !table.try_exists()? {
        if unfinished.try_exists()? {
            fs::remove_dir_all(&unfinished)?;
        }
        let (mut log, mut segment) = (Log::open(&unfinished)?, Segment::default());
        segment.put_history(history);
        log.begin_generation().and_then(|()| log.append(&segment))?;
        drop(log);
        fs::rename(&unfinished, &table)?;
    }
    let mut marker = File::create(folder.join("format.new"))?;
    writeln!(marker, "{FORMAT}")?;
    marker.sync_all()?;
    fs::rename(folder.join("format.new"), folder.join("format"))?;
    File::open(folder)?.sync_all()?;
    // The folder's own entry may be new too. Its parent need not be readable.
    File::open(folder.join("..")).map_or(Ok(()), |parent| parent.sync_all())
}

fn damaged(what: &str) -> io::Error {
    io::Error::other(format!("it is damaged ({what}); restore it, or move it aside to start empty"))
}

fn failure(folder: &Path, error: io::Error) -> StoreError {
    StoreError::Failed { folder: folder.to_owned(), cause: error.to_string() }
}
