//! Writes results, so that a file is either whole or as it was before.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// Standard output, or a file that takes its place only in [`Output::finish`].
pub(crate) struct Output {
    name: String,
    writer: BufWriter<Box<dyn Write + Send>>,
    staged: Option<(File, TempPath, PathBuf)>,
}

impl Output {
    /// No path, or `-`, is standard output.
    pub fn create(path: Option<&Path>) -> io::Result<Self> {
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            return Ok(Self::new("standard output".into(), Box::new(io::stdout()), None));
        };
        let name = path.display().to_string();
        Self::create_file(path).map_err(|error| named(&name, &error))
    }

    fn create_file(path: &Path) -> io::Result<Self> {
        let name = path.display().to_string();
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|meta| !meta.is_file()) {
            // A pipe or a device cannot be replaced.
            return Ok(Self::new(name, Box::new(File::create(path)?), None));
        }
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = target.parent().unwrap_or(&target);
        fs::metadata(folder)?;
        let mode = existing.map_or(Permissions::from_mode(0o666), |meta| meta.permissions());
        let (file, staged) = tempfile::Builder::new()
            .prefix(".cfca")
            .permissions(mode)
            .tempfile_in(folder)?
            .into_parts();
        Ok(Self::new(name, Box::new(file.try_clone()?), Some((file, staged, target))))
    }

    fn new(
        name: String,
        sink: Box<dyn Write + Send>,
        staged: Option<(File, TempPath, PathBuf)>,
    ) -> Self {
        Self { name, writer: BufWriter::with_capacity(1 << 16, sink), staged }
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.flush()?;
        let Some((file, staged, target)) = self.staged else { return Ok(()) };
        file.sync_all()
            .and_then(|()| Ok(staged.persist(target)?))
            .map_err(|error| named(&self.name, &error))
    }
}

fn named(name: &str, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {name}: {error}"))
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| named(&self.name, &error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| named(&self.name, &error))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_output_that_is_not_finished_leaves_the_old_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("table");
        std::fs::write(&path, "old").unwrap();
        for (finish, expected) in [(false, "old"), (true, "new")] {
            let mut output = Output::create(Some(&path)).unwrap();
            output.write_all(b"new").unwrap();
            output.flush().unwrap();
            if finish {
                output.finish().unwrap()
            } else {
                drop(output)
            }
            assert_eq!(std::fs::read_to_string(&path).unwrap(), expected);
            assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
        }
    }
}
