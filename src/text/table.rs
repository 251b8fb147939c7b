//! A table that is built column by column, for the terminal or for a page.

use std::io::{self, Write};

use itertools::Itertools;

use super::print::grouped;

/// A longer cell sticks out of its column.
const MAX_WIDTH: usize = 200;

/// It has a row for each item.
pub(crate) struct TextTable<T> {
    items: Vec<T>,
    /// A heading that starts with `>` has its column aligned to the right.
    pub headings: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl<T: Copy> TextTable<T> {
    pub fn of(items: impl IntoIterator<Item = T>) -> Self {
        let items = Vec::from_iter(items);
        Self { headings: Vec::new(), rows: vec![Vec::new(); items.len()], items }
    }

    /// Adds a column that is aligned to the left.
    pub fn left<C: ToString>(mut self, heading: &str, cell: impl Fn(T) -> C) -> Self {
        self.headings.push(heading.into());
        for (row, &item) in self.rows.iter_mut().zip(&self.items) {
            row.push(cell(item).to_string());
        }
        self
    }

    pub fn right<C: ToString>(self, heading: &str, cell: impl Fn(T) -> C) -> Self {
        self.left(&format!(">{heading}"), cell)
    }

    pub fn count<C: TryInto<u64>>(self, heading: &str, count: impl Fn(T) -> C) -> Self {
        self.right(heading, |item| grouped(count(item)))
    }

    /// Adds right-aligned columns whose cells are worked out together.
    pub fn several<const N: usize>(
        mut self,
        headings: [&str; N],
        cells: impl Fn(T) -> [String; N],
    ) -> Self {
        for (index, heading) in headings.into_iter().enumerate() {
            self = self.right(heading, |item| cells(item)[index].clone());
        }
        self
    }

    /// Prints aligned columns, under headings in capitals.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        self.write_part(out, &mut Vec::new())
    }

    /// For rows that come in parts. `widths` is empty before the first part, which alone gets the
    /// headings. A column widens if a later part needs it to.
    pub fn write_part(&self, out: &mut impl Write, widths: &mut Vec<usize>) -> io::Result<()> {
        let titles =
            self.headings.iter().map(|it| it.trim_start_matches('>').to_uppercase()).collect();
        let lines = widths.is_empty().then_some(&titles).into_iter().chain(&self.rows);
        widths.resize(self.headings.len(), 0);
        for (cell, column) in lines.clone().flat_map(|line| line.iter().zip(0..)) {
            widths[column] = cell.chars().count().clamp(widths[column], MAX_WIDTH);
        }
        for line in lines {
            let padded = |column: usize| match self.headings[column].starts_with('>') {
                true => format!("{:>1$}", line[column], widths[column]),
                false => format!("{:1$}", line[column], widths[column]),
            };
            writeln!(out, "{}", (0..line.len()).map(padded).join("  ").trim_end())?;
        }
        Ok(())
    }
}
