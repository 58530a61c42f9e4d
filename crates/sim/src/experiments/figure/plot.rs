//! One plot, as SVG. A colour stands for a subject, and the kind of mark for the source.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::{Axis, Source};

const WIDTH: u32 = 760;
const CHART_HEIGHT: u32 = 390;
const LEGEND_ROW_HEIGHT: u32 = 22;
const FONT: &str = "sans-serif";
/// Okabe and Ito's, which the colour-blind can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;
type Pixel = (i32, i32);

pub(crate) struct Plot {
    /// The file's name, without its ending.
    pub name: &'static str,
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

pub(crate) struct Series {
    subject: String,
    source: Source,
    mark: Mark,
    points: Vec<(f64, f64)>,
    /// Written beside the points, in their order.
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mark {
    Points,
    Line,
    Both,
    /// A dashed black line.
    Limit,
}

impl Series {
    pub(crate) fn new(
        subject: impl ToString,
        source: Source,
        mark: Mark,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Series {
        let (subject, points) = (subject.to_string(), points.into_iter().collect());
        Series { subject, source, mark, points, notes: Vec::new() }
    }

    fn draw(&self, area: &Area, place: Option<usize>, line: &[Pixel], points: &[Pixel]) -> Drawn {
        let colour = colour_of(place);
        match (self.mark, self.source) {
            (Mark::Points, _) => {}
            (Mark::Limit, _) | (_, Source::Computed) => {
                area.draw(&plotters::element::DashedPathElement::new(line.to_vec(), 7, 5, colour))?
            }
            _ => area.draw(&PathElement::new(line, colour.stroke_width(2)))?,
        }
        for &point in points.iter().filter(|_| matches!(self.mark, Mark::Points | Mark::Both)) {
            match self.source {
                // With two shapes, a series that lies on another doesn't hide it.
                Source::Simulated if place.is_some_and(|place| place % 2 == 1) => {
                    area.draw(&TriangleMarker::new(point, 5, colour.filled()))?
                }
                Source::Simulated => area.draw(&Circle::new(point, 5, colour.filled()))?,
                Source::Computed => area.draw(&Cross::new(point, 4, colour.stroke_width(2)))?,
                Source::Paper => area.draw(&Circle::new(point, 9, colour.stroke_width(2)))?,
            }
        }
        Ok(())
    }
}

impl Plot {
    pub(crate) fn svg(&self) -> Result<String, DrawingAreaErrorKind<std::io::Error>> {
        let height = CHART_HEIGHT + LEGEND_ROW_HEIGHT * (self.series.len().div_ceil(2) as u32 + 1);
        let mut svg = String::new();
        self.draw(&SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area())?;
        Ok(svg)
    }

    fn draw(&self, area: &Area) -> Drawn {
        area.fill(&WHITE)?;
        let is_shown = |point: &&(f64, f64)| self.x.can_show(point.0) && self.y.can_show(point.1);
        let all = || self.series.iter().flat_map(|series| &series.points).filter(is_shown);
        let (x, y) = (self.x.around(all().map(|point| point.0)), self.y.around(all().map(|point| point.1)));
        let mut chart = ChartBuilder::on(&area.split_vertically(CHART_HEIGHT).0)
            .caption(&self.title, (FONT, 19))
            .margin(12)
            .margin_right(72)
            .x_label_area_size(48)
            .y_label_area_size(76)
            .build_cartesian_2d(x, y)?;
        (chart.configure_mesh().x_desc(self.x.title).y_desc(self.y.title))
            .label_style((FONT, 16))
            .light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(0.12))
            .draw()?;

        for (index, series) in (0..).zip(&self.series) {
            let place = self.place_of(series);
            let mut pixels: Vec<Pixel> =
                series.points.iter().filter(is_shown).map(|point| chart.backend_coord(point)).collect();
            for (note, (x, y)) in series.notes.iter().zip(&pixels) {
                area.draw(&Text::new(
                    note.as_str(),
                    (x + 10, y + 8),
                    (FONT, 15).into_font().color(&colour_of(place)),
                ))?;
            }
            pixels.dedup();
            series.draw(area, place, &pixels, &pixels)?;

            let left = 88 + index % 2 * 330;
            let middle = CHART_HEIGHT as i32 + 10 + index / 2 * LEGEND_ROW_HEIGHT as i32;
            series.draw(area, place, &[(left, middle), (left + 31, middle)], &[(left + 15, middle)])?;
            let label = format!("{} ({})", series.subject, series.source);
            area.draw(&Text::new(label, (left + 40, middle - 6), (FONT, 16)))?;
        }
        area.present()
    }

    /// Its subject's place among the subjects. A limit has none.
    fn place_of(&self, series: &Series) -> Option<usize> {
        let mut subjects: Vec<&str> = Vec::new();
        for other in self.series.iter().filter(|other| other.mark != Mark::Limit) {
            if !subjects.contains(&other.subject.as_str()) {
                subjects.push(&other.subject);
            }
        }
        subjects.iter().position(|subject| *subject == series.subject)
    }
}

fn colour_of(place: Option<usize>) -> RGBColor {
    place.map_or(BLACK, |place| COLOURS[place % COLOURS.len()])
}
