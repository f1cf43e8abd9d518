//! fjall deletes the files that its own catalogue does not list, so opening a damaged database can
//! destroy what is left of it. Hard links keep those files.

use std::fs;
use std::io;
use std::path::Path;

/// Puts `table` back as it was if `open` fails. Where links cannot be made, it only runs `open`.
pub(super) fn unless_it_opens<T>(
    table: &Path,
    open: impl FnOnce() -> io::Result<T>,
) -> io::Result<T> {
    let kept = table.with_extension("kept");
    let _ = fs::remove_dir_all(&kept);
    let is_kept = link_all(table, &kept).is_ok();
    let outcome = open();
    if outcome.is_err() && is_kept {
        fs::remove_dir_all(table).and_then(|()| fs::rename(&kept, table))?;
    }
    let _ = fs::remove_dir_all(&kept);
    outcome
}

fn link_all(from: &Path, to: &Path) -> io::Result<()> {
    let entries = fs::read_dir(from)?;
    fs::create_dir(to)?;
    for entry in entries {
        let entry = entry?;
        let link = if entry.file_type()?.is_dir() {
            link_all
        } else {
            |from: &Path, to: &Path| fs::hard_link(from, to)
        };
        link(&entry.path(), &to.join(entry.file_name()))?;
    }
    Ok(())
}
