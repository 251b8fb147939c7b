//! Writes every output, so that a file is either whole or as it was before, and no input is lost.

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fsetxattr};
use tempfile::TempPath;

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// A stream, or a file that gets its new content only in [`Output::finish`].
pub(crate) struct Output {
    name: String,
    writer: BufWriter<Box<dyn Write + Send>>,
    staged: Option<(File, Ending)>,
}

enum Ending {
    Rename(TempPath, PathBuf),
    /// Into a file whose folder or owner allows no replacement.
    Copy(File),
}

/// What makes two paths the same file.
#[derive(PartialEq)]
enum Identity {
    Existing(u64, u64),
    New(PathBuf),
}

fn identity(metadata: io::Result<Metadata>) -> Option<Identity> {
    metadata.ok().filter(Metadata::is_file).map(|file| Identity::Existing(file.dev(), file.ino()))
}

fn identity_of(stream: impl AsFd) -> Option<Identity> {
    identity(stream.as_fd().try_clone_to_owned().and_then(|fd| File::from(fd).metadata()))
}

/// Where a path leads, whether or not a file is there. `None` for a descriptor such as `/dev/stdout`.
fn resolve(path: &Path) -> io::Result<Option<PathBuf>> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let folder = fs::canonicalize(path.parent().unwrap_or(&path))?;
        if folder.starts_with("/proc") && folder.ends_with("fd") {
            return Ok(None);
        }
        match fs::read_link(&path) {
            Ok(target) => path = folder.join(target),
            Err(_) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                return Err(ErrorKind::IsADirectory.into());
            }
            Err(_) => return Ok(Some(folder.join(path.file_name().unwrap_or_default()))),
        }
    }
    Err(io::Error::other("too many symbolic links"))
}

impl Output {
    /// Fails if an output is the same file as an input, or as another output. Each has its flag.
    pub fn check_apart(
        outputs: &[(&str, Option<&Path>)],
        inputs: &[(&str, Option<&Path>)],
    ) -> io::Result<()> {
        let read = |path: &Path| {
            if path == Path::new("-") {
                identity_of(io::stdin())
            } else {
                identity(fs::metadata(path))
            }
        };
        let mut taken: Vec<_> =
            inputs.iter().filter_map(|&(flag, path)| Some((flag, read(path?)?, false))).collect();
        for &(flag, path) in outputs {
            let Some(path) = path.filter(|path| *path != Path::new("-")) else { continue };
            let new =
                || resolve(path).ok().flatten().filter(|path| !path.exists()).map(Identity::New);
            let Some(file) = identity(fs::metadata(path)).or_else(new) else { continue };
            // Several outputs can follow each other on standard output.
            let is_shared =
                |is_output| is_output && Some(&file) == identity_of(io::stdout()).as_ref();
            if let Some((other, ..)) =
                taken.iter().find(|other| other.1 == file && !is_shared(other.2))
            {
                return Err(io::Error::other(format!(
                    "{flag} {} is the same file as {other}, and would overwrite it",
                    path.display()
                )));
            }
            taken.push((flag, file, true));
        }
        Ok(())
    }

    /// No path, or `-`, is standard output.
    pub fn create(path: Option<&Path>) -> io::Result<Self> {
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            return Ok(Self::new("standard output".into(), Box::new(io::stdout()), None));
        };
        Self::create_file(path).map_err(|error| named(&path.display().to_string(), &error))
    }

    fn create_file(path: &Path) -> io::Result<Self> {
        let (name, file) = (path.display().to_string(), identity(fs::metadata(path)));
        // The shell has opened these, perhaps to append.
        if file.is_some() && file == identity_of(io::stdout()) {
            return Ok(Self::new(name, Box::new(io::stdout()), None));
        } else if file.is_some() && file == identity_of(io::stderr()) {
            return Ok(Self::new(name, Box::new(io::stderr()), None));
        }
        // A descriptor, a pipe or a device cannot be replaced.
        let Some(target) = resolve(path)?.filter(|target| file.is_some() || !target.exists())
        else {
            return Ok(Self::new(
                name,
                Box::new(OpenOptions::new().append(true).open(path)?),
                None,
            ));
        };
        let old = file.map(|_| OpenOptions::new().write(true).open(&target)).transpose()?;
        if let Some(old) = &old
            && old.metadata()?.permissions().readonly()
        {
            return Err(io::Error::new(ErrorKind::PermissionDenied, "it is read-only"));
        }
        let staged = match (stage(&target, old.as_ref()), old) {
            (Ok((file, staged)), _) => (file, Ending::Rename(staged, target)),
            (Err(error), Some(old)) if error.kind() == ErrorKind::PermissionDenied => {
                (tempfile::tempfile()?, Ending::Copy(old))
            }
            (Err(error), _) => return Err(error),
        };
        Ok(Self::new(name, Box::new(staged.0.try_clone()?), Some(staged)))
    }

    fn new(name: String, sink: Box<dyn Write + Send>, staged: Option<(File, Ending)>) -> Self {
        Self { name, writer: BufWriter::with_capacity(1 << 16, sink), staged }
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.flush()?;
        let result = match self.staged {
            None => Ok(()),
            Some((file, Ending::Rename(staged, target))) => {
                file.sync_all().and_then(|()| Ok(staged.persist(target)?))
            }
            Some((mut file, Ending::Copy(mut old))) => file
                .rewind()
                .and_then(|()| io::copy(&mut file, &mut old))
                .and_then(|length| old.set_len(length)),
        };
        result.map_err(|error| named(&self.name, &error))
    }
}

/// A new file beside `target`, with the owner, mode and attributes of the `old` one.
fn stage(target: &Path, old: Option<&File>) -> io::Result<(File, TempPath)> {
    let mode = Permissions::from_mode(if old.is_some() { 0o600 } else { 0o666 });
    let folder = target.parent().unwrap_or(target);
    let (file, staged) = tempfile::Builder::new()
        .prefix(".cfca")
        .permissions(mode)
        .tempfile_in(folder)?
        .into_parts();
    if let Some(old) = old {
        let (metadata, mut names, mut value) =
            (old.metadata()?, vec![0; 1 << 16], vec![0; 1 << 16]);
        fchown(&file, Some(metadata.uid()), Some(metadata.gid()))?;
        file.set_permissions(metadata.permissions())?;
        let length = flistxattr(old, &mut names[..]).unwrap_or(0);
        for name in names[..length].split(|&byte| byte == 0) {
            _ = fgetxattr(old, name, &mut value[..])
                .and_then(|length| fsetxattr(&file, name, &value[..length], XattrFlags::empty()));
        }
    }
    Ok((file, staged))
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
