//! The compiled P4 program that the controller installs.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use super::schema::{MissingP4Name, Schema};
use super::{BMV2_JSON, P4INFO};
use crate::limits::PROGRAM_FILE;
use crate::switch::{CAPACITY, Level};

pub(crate) struct Program {
    pub(super) bmv2_json: Cow<'static, [u8]>,
    pub(super) p4info: Cow<'static, [u8]>,
    pub(super) schema: Arc<Schema>,
}

impl Program {
    pub fn built_in() -> Result<Self, MissingP4Name> {
        Ok(Self {
            bmv2_json: BMV2_JSON.into(),
            p4info: P4INFO.into(),
            schema: Schema::new()?.into(),
        })
    }

    /// Reads another build of the program, from a folder like `p4/build`.
    pub fn read(folder: &Path) -> Result<Self, String> {
        if folder.is_file() {
            return Err(
                "this is a file. Give the folder that has cfca.json and cfca.p4info.bin".into()
            );
        }
        let read = |name| {
            PROGRAM_FILE.read(&folder.join(name)).map_err(|error| format!("{name}: {error}"))
        };
        let (bmv2_json, p4info) = (read("cfca.json")?, read("cfca.p4info.bin")?);
        serde_json::from_slice::<serde::de::IgnoredAny>(&bmv2_json)
            .map_err(|error| format!("cfca.json is not JSON: {error}"))?;
        let schema = Schema::from_p4info(&p4info).map_err(|error| error.to_string())?;
        let sizes = schema.capacity();
        if let Some(level) = Level::ALL.into_iter().find(|&level| sizes[level] != CAPACITY[level]) {
            return Err(format!(
                "its {level} table has {} entries, and cfca is built for {}. Use --l1 and --l2 for smaller caches",
                sizes[level], CAPACITY[level]
            ));
        }
        Ok(Self { bmv2_json: bmv2_json.into(), p4info: p4info.into(), schema: schema.into() })
    }

    pub fn has_settable_lthd(&self) -> bool {
        self.schema.has_settable_lthd()
    }

    /// Tells this build of the program from any other.
    pub(super) fn cookie(&self) -> u64 {
        u64::from(crc32fast::hash(&self.bmv2_json)) << 32 | u64::from(crc32fast::hash(&self.p4info))
    }
}
