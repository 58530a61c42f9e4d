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
    /// Over several seeds.
    Spread {
        median: f64,
        least: f64,
        most: f64,
    },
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

impl Cell {
    fn over_seeds<'a>(cells: impl Iterator<Item = &'a Cell>) -> Cell {
        let (mut numbers, mut texts) = (Vec::new(), Vec::new());
        for cell in cells {
            match cell {
                Cell::Number(number) => numbers.push(*number),
                Cell::Text(text) if !texts.contains(&text.as_str()) => texts.push(text),
                _ => {}
            }
        }
        numbers.sort_by(f64::total_cmp);
        match numbers.first().zip(numbers.last()) {
            Some((&least, &most)) => Cell::Spread { median: numbers[numbers.len() / 2], least, most },
            None if texts.is_empty() => Cell::Empty,
            None => Cell::Text(texts.join(" or ")),
        }
    }
}

impl Table {
    /// Gives each simulated figure its spread. `others` are this table for the other seeds.
    pub(crate) fn merge(&mut self, others: &[&Table]) {
        let simulated = self.columns.iter().map(|column| matches!(column.source, Some(Source::Simulated)));
        for (column, _) in
            simulated.enumerate().filter(|(_, is_simulated)| *is_simulated && !others.is_empty())
        {
            for (place, row) in self.rows.iter_mut().enumerate() {
                let rest = others.iter().filter_map(|other| other.rows.get(place)?.get(column));
                row[column] = Cell::over_seeds([&row[column]].into_iter().chain(rest));
            }
        }
    }

    pub(crate) fn markdown(&self) -> String {
        let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
        let alignment = |index| match self.rows.first().and_then(|row| row.get(index)) {
            Some(Cell::Text(_)) => "---".into(),
            _ => "--:".into(),
        };
        let show = |(cell, column): (&Cell, &Column)| match cell {
            Cell::Empty => "–".into(),
            Cell::Number(number) => grouped(*number, column.decimals),
            &Cell::Spread { median, least, most } => {
                match [median, least, most].map(|it| grouped(it, column.decimals)) {
                    [median, least, most] if least == most => median,
                    [median, least, most] => format!("{median} ({least} to {most})"),
                }
            }
            Cell::Text(text) => text.clone(),
        };
        let head = [
            self.columns.iter().map(Column::heading).collect(),
            (0..self.columns.len()).map(alignment).collect(),
        ];
        let body = self.rows.iter().map(|row| row.iter().zip(&self.columns).map(show).collect());
        head.into_iter().chain(body).map(line).collect()
    }

    /// The ends of each spread follow all other columns, which have its median.
    pub(crate) fn csv(&self) -> String {
        let round = |number: f64| ((number * 1e4).round() / 1e4).to_string();
        let show = |cell: &Cell| match cell {
            Cell::Empty => String::new(),
            Cell::Number(number) | Cell::Spread { median: number, .. } => round(*number),
            Cell::Text(text) => text.clone(),
        };
        let ends = |cell: &Cell| match *cell {
            Cell::Spread { least, most, .. } => [least, most].map(round),
            _ => Default::default(),
        };
        let has_spread =
            |&column: &usize| self.rows.iter().any(|row| matches!(row[column], Cell::Spread { .. }));
        let spread = Vec::from_iter((0..self.columns.len()).filter(has_spread));
        let end_keys = spread
            .iter()
            .flat_map(|&at| ["min", "max"].map(|end| format!("{}_{end}", self.columns[at].key())));
        let head = self.columns.iter().map(Column::key).chain(end_keys).collect::<Vec<_>>();
        let line = |row: &Vec<Cell>| {
            row.iter().map(show).chain(spread.iter().flat_map(|&at| ends(&row[at]))).collect()
        };
        [head].into_iter().chain(self.rows.iter().map(line)).map(|cells| cells.join(",") + "\n").collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn several_seeds_give_the_median_and_both_ends_and_hide_no_verdict() {
        let [mut table, second, third] =
            [(5.0, "holds"), (9.0, "BROKEN"), (7.0, "holds")].map(|(blocks, verdict)| Table {
                name: "runs",
                columns: vec![Column::simulated("blocks", 0), Column::simulated("agreement", 0)],
                rows: vec![vec![blocks.into(), verdict.into()]],
            });
        table.merge(&[&second, &third]);
        assert!(table.markdown().ends_with("| 7 (5 to 9) | holds or BROKEN |\n"));
        assert!(table.csv().ends_with("blocks_simulated_min,blocks_simulated_max\n7,holds or BROKEN,5,9\n"));
    }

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
