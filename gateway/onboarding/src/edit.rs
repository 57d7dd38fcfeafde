//! Adding to a file of the operator's, whose comments and layout stay.

use std::fs;
use std::path::Path;

use toml_edit::{DocumentMut, Item, Value};
use zeroize::Zeroizing;

use crate::result::Result;

pub(crate) struct Editable {
    pub(crate) octets: Zeroizing<Vec<u8>>,
    text: Zeroizing<String>,
    pub(crate) document: DocumentMut,
}

impl Editable {
    /// No error shows a line, which may hold a key.
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let cannot = |why: &dyn std::fmt::Display| format!("cannot read {}: {why}", path.display());
        let octets = Zeroizing::new(fs::read(path).map_err(|error| cannot(&error))?);
        let text = Zeroizing::new(mcptt_config::decode(&octets).map_err(|why| cannot(&why))?);
        let document = text.parse().map_err(|_| cannot(&"it is not TOML; `check` shows where"))?;
        Ok(Self { octets, text, document })
    }

    pub(crate) fn get(&self, keys: &[&str]) -> Option<&Item> {
        keys.iter().try_fold(self.document.as_item(), |item, key| item.get(key))
    }

    /// The text with one more `[KEY.NAME]` or `[[KEY]]`.
    pub(crate) fn with_table(&self, key: &str, table: &str) -> Result<Zeroizing<String>> {
        let mut document = self.document.clone();
        // At the end it comes between no table and its comments. Only what is written inline cannot be continued there.
        let Some(inline) = document.get_mut(key).and_then(Item::as_value_mut) else {
            let gap = if self.text.ends_with('\n') { "\n" } else { "\n\n" };
            return Ok(self.finish(format!("{}{gap}{table}", *self.text)));
        };
        let added = table.parse::<DocumentMut>().ok().and_then(|mut added| added.remove(key)?.into_value().ok());
        match (inline, added) {
            (Value::Array(all), Some(Value::Array(added))) => all.extend(added),
            (Value::InlineTable(all), Some(Value::InlineTable(added))) => all.extend(added),
            _ => return Err(format!("cannot add to `{key}` as it is written").into()),
        }
        Ok(self.finish(document.to_string()))
    }

    /// The text with another value for a setting that it has.
    pub(crate) fn with_value(&self, keys: &[&str], text: &str) -> Result<Zeroizing<String>> {
        let mut document = self.document.clone();
        let item = keys.iter().try_fold(document.as_item_mut(), |item, key| item.get_mut(key));
        let value = item.and_then(Item::as_value_mut).ok_or_else(|| format!("`{}` is not set", keys.join(".")))?;
        let decor = value.decor().clone();
        *value = text.into();
        *value.decor_mut() = decor;
        Ok(self.finish(document.to_string()))
    }

    /// With the line ends that the file had.
    fn finish(&self, text: String) -> Zeroizing<String> {
        let text = Zeroizing::new(text);
        if self.octets.contains(&b'\r') { text.replace('\n', "\r\n").into() } else { text }
    }
}
