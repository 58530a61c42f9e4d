//! One table, as Markdown for people and as CSV for programs.

use super::{Source, grouped};

pub(crate) struct Table {
    /// The CSV file's name, without its ending.
    pub name: &'static str,
    pub columns: Vec<Column>,
    pub rows: Vec<Vec<Cell>>,
}

pub(crate) struct Column {
    title: &'static str,
    /// `None` for what was put in.
    source: Option<Source>,
    decimals: usize,
}

impl Column {
    pub(crate) fn given(title: &'static str, decimals: usize) -> Column {
        Column { title, source: None, decimals }
    }

    pub(crate) fn simulated(title: &'static str, decimals: usize) -> Column {
        Column { title, source: Some(Source::Simulated), decimals }
    }

    pub(crate) fn computed(title: &'static str, decimals: usize) -> Column {
        Column { title, source: Some(Source::Computed), decimals }
    }

    pub(crate) fn paper(title: &'static str, decimals: usize) -> Column {
        Column { title, source: Some(Source::Paper), decimals }
    }

    fn heading(&self) -> String {
        self.source.map_or(self.title.into(), |source| format!("{}<br>*{source}*", self.title))
    }

    /// Such as `throughput_kbps_simulated`.
    fn key(&self) -> String {
        let heading = self.heading().replace("<br>", " ").replace("/s", " per s").replace('%', "percent");
        let words = heading.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty());
        words.collect::<Vec<_>>().join("_").to_lowercase()
    }
}

#[derive(Clone)]
pub(crate) enum Cell {
    Empty,
    Number(f64),
    /// Holds no comma, quote or bar.
    Text(String),
}

impl From<f64> for Cell {
    fn from(number: f64) -> Cell {
        Cell::Number(number)
    }
}

impl From<Option<f64>> for Cell {
    fn from(number: Option<f64>) -> Cell {
        number.map_or(Cell::Empty, Cell::Number)
    }
}

impl From<u32> for Cell {
    fn from(number: u32) -> Cell {
        Cell::Number(number.into())
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Cell {
        Cell::Text(text.into())
    }
}

impl From<String> for Cell {
    fn from(text: String) -> Cell {
        Cell::Text(text)
    }
}

impl Table {
    pub(crate) fn markdown(&self) -> String {
        let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
        let alignment = |index| match self.rows.first().and_then(|row| row.get(index)) {
            Some(Cell::Text(_)) => "---".into(),
            _ => "--:".into(),
        };
        let show = |(cell, column): (&Cell, &Column)| match cell {
            Cell::Empty => "–".into(),
            Cell::Number(number) => grouped(*number, column.decimals),
            Cell::Text(text) => text.clone(),
        };
        let head = [
            self.columns.iter().map(Column::heading).collect(),
            (0..self.columns.len()).map(alignment).collect(),
        ];
        let body = self.rows.iter().map(|row| row.iter().zip(&self.columns).map(show).collect());
        head.into_iter().chain(body).map(line).collect()
    }

    pub(crate) fn csv(&self) -> String {
        let show = |cell: &Cell| match cell {
            Cell::Empty => String::new(),
            Cell::Number(number) => ((number * 1e4).round() / 1e4).to_string(),
            Cell::Text(text) => text.clone(),
        };
        let head = self.columns.iter().map(Column::key).collect::<Vec<_>>();
        let body = self.rows.iter().map(|row| row.iter().map(show).collect());
        [head].into_iter().chain(body).map(|cells| cells.join(",") + "\n").collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_column_names_its_source_in_both_forms() {
        let table = Table {
            name: "load",
            columns: vec![
                Column::given("attack", 0),
                Column::simulated("hashes/s", 1),
                Column::paper("upload (%)", 0),
            ],
            rows: vec![vec!["flood".into(), 1234.56.into(), Cell::Empty]],
        };
        assert_eq!(table.csv(), "attack,hashes_per_s_simulated,upload_percent_paper\nflood,1234.56,\n");
        assert_eq!(
            table.markdown(),
            "| attack | hashes/s<br>*simulated* | upload (%)<br>*paper* |\n| --- | --: | --: |\n| flood | 1,234.6 | – |\n"
        );
    }
}
