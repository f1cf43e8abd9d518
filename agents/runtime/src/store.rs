//! The table's copy on disk: one fjall keyspace, in which each record lies under its slot number.
//!
//! Slot numbers make short keys that a filling table writes in order, which is an LSM tree's best
//! case. The store is read only at start-up.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use fjall::config::FilterPolicy;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};

use crate::history::History;
use crate::record::Record;

const FORMAT: &str = "1";
// No slot's key is one byte long.
const HORIZON_KEY: &[u8] = b"h";
const RUNS_KEY: &[u8] = b"r";
const MEMTABLE_SIZE: u64 = 8 << 20;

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

/// One atomic write.
#[derive(Default)]
pub(crate) struct Writes<'a> {
    pub(crate) records: Vec<(u32, Option<&'a Record>)>,
    pub(crate) horizon: Option<i64>,
    pub(crate) runs: Option<Vec<u8>>,
}

pub(crate) struct Store {
    folder: PathBuf,
    /// `None` after a failed write: fjall takes no more until it is opened again.
    engine: Option<Engine>,
    // Ours rather than fjall's, so that it is held while the engine is closed.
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
        let mut store = Self { folder: folder.to_owned(), engine: None, _lock: lock };
        store.engine().map_err(failed)?;
        Ok(store)
    }

    /// Gives every record to `insert`, in the order of their slots.
    pub(crate) fn load(
        &mut self,
        mut insert: impl FnMut(u32, Record),
    ) -> Result<History, StoreError> {
        let read = |engine: &Engine| {
            let (mut horizon, mut runs) = (Vec::new(), Vec::new());
            for entry in engine.records.iter() {
                let (key, value) = entry.into_inner().map_err(from_fjall)?;
                match (&*key, <[u8; 4]>::try_from(&*key)) {
                    (HORIZON_KEY, _) => horizon = value.to_vec(),
                    (RUNS_KEY, _) => runs = value.to_vec(),
                    (_, slot) => {
                        let record = slot.ok().zip(Record::from_stored(&value));
                        let (slot, record) =
                            record.ok_or_else(|| damaged("a record is unreadable"))?;
                        insert(u32::from_be_bytes(slot), record);
                    }
                }
            }
            History::unpack(&horizon, &runs).ok_or_else(|| damaged("its history is missing"))
        };
        self.engine().and_then(read).map_err(|error| failure(&self.folder, error))
    }

    /// Returns once the writes are on the disk itself. After a failure they can simply be repeated.
    pub(crate) fn write(&mut self, writes: &Writes<'_>) -> Result<(), StoreError> {
        self.engine().and_then(|engine| engine.write(writes)).map_err(|error| {
            self.engine = None;
            failure(&self.folder, error)
        })
    }

    fn engine(&mut self) -> io::Result<&Engine> {
        let path = self.folder.join("table");
        match &mut self.engine {
            Some(engine) => Ok(engine),
            // Without its marker fjall would start an empty database over what is there.
            None if !path.join("version").try_exists()? => Err(damaged("table/version is missing")),
            closed => Ok(closed.insert(Engine::open(&path)?)),
        }
    }
}

/// Builds the store aside and moves it into place, so that a crash leaves none or a whole one.
fn create(folder: &Path, history: &History) -> io::Result<()> {
    let (table, unfinished) = (folder.join("table"), folder.join("table.new"));
    if !table.try_exists()? {
        if unfinished.try_exists()? {
            fs::remove_dir_all(&unfinished)?;
        }
        let (horizon, runs) = (Some(history.horizon), Some(history.pack_runs()));
        Engine::open(&unfinished)?.write(&Writes { records: Vec::new(), horizon, runs })?;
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

struct Engine {
    records: Keyspace,
    database: Database,
}

impl Engine {
    fn open(path: &Path) -> io::Result<Self> {
        let builder = Database::builder(path).cache_size(1 << 20).worker_threads(1);
        let database = builder.max_journaling_size(64 << 20).open().map_err(from_fjall)?;
        let options = || {
            let options = KeyspaceCreateOptions::default().max_memtable_size(MEMTABLE_SIZE);
            options.filter_policy(FilterPolicy::disabled())
        };
        Ok(Self { records: database.keyspace("records", options).map_err(from_fjall)?, database })
    }

    fn write(&self, writes: &Writes<'_>) -> io::Result<()> {
        let batch =
            fjall::OwnedWriteBatch::with_capacity(self.database.clone(), writes.records.len() + 2);
        let mut batch = batch.durability(Some(PersistMode::SyncData));
        for (slot, record) in &writes.records {
            match record {
                Some(record) => batch.insert(&self.records, slot.to_be_bytes(), record.as_stored()),
                None => batch.remove(&self.records, slot.to_be_bytes()),
            }
        }
        if let Some(horizon) = writes.horizon {
            batch.insert(&self.records, HORIZON_KEY, horizon.to_le_bytes());
        }
        if let Some(runs) = &writes.runs {
            batch.insert(&self.records, RUNS_KEY, runs.as_slice());
        }
        batch.commit().map_err(from_fjall)
    }
}

fn from_fjall(error: fjall::Error) -> io::Error {
    match error {
        fjall::Error::Io(error) => error,
        other => io::Error::other(other),
    }
}

fn damaged(what: &str) -> io::Error {
    io::Error::other(format!("it is damaged ({what}); restore it, or move it aside to start empty"))
}

fn failure(folder: &Path, error: io::Error) -> StoreError {
    StoreError::Failed { folder: folder.to_owned(), cause: error.to_string() }
}
