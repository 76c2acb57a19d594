/** The restore figures as an SVG: one group of bars for each workload, on a logarithmic axis. */
import { distinct, formatNumber, type Figure, type Measured } from './figures.js';

type Bar = Figure & Measured;

const COLOURS: Record<string, string> = {
  forku: '#0969da',
  'fork()': '#9ecbff',
  CRIU: '#d4731c',
  'CRIU lazy': '#f2c08c',
  'cold start': '#8c959f',
};
const INK = '#1f2328';
const FAINT_INK = '#59636e';
const GRID = '#e4e8ec';

const WIDTH = 820;
const MARGIN = 20;
const PLOT = { left: 210, right: WIDTH - 80, top: 100 };
const BAR_PITCH = 13;
const GROUP_GAP = 16;
const LEGEND_PITCH = 110;

function text(x: number, y: number, content: string, attributes = ''): string {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" ${attributes}>${escaped}</text>`;
}

function rect(x: number, y: number, width: number, height: number, fill = INK): string {
  const size = `width="${width.toFixed(1)}" height="${height}"`;
  return `<rect x="${x.toFixed(1)}" y="${y}" ${size} fill="${fill}"/>`;
}

interface Axis {
  ticks: number[];
  position(millis: number): number;
}

function logAxis(values: number[]): Axis {
  const low = Math.ceil(Math.log10(Math.min(...values))) - 1;
  const high = Math.log10(Math.max(...values));
  return {
    ticks: Array.from({ length: Math.floor(high) - low + 1 }, (_, index) => 10 ** (low + index)),
    position: (millis) =>
      PLOT.left + ((Math.log10(millis) - low) / (high - low)) * (PLOT.right - PLOT.left),
  };
}

function grid(axis: Axis, bottom: number): string[] {
  return axis.ticks.flatMap((tick) => {
    const x = axis.position(tick);
    const style = `text-anchor="middle" font-size="11" fill="${FAINT_INK}"`;
    return [
      rect(x, PLOT.top - 8, 1, bottom - PLOT.top, GRID),
      text(x, bottom + 8, `${formatNumber(tick)} ms`, style),
    ];
  });
}

function legend(bars: Bar[]): string[] {
  return distinct(bars.map((bar) => bar.column)).flatMap((column, index) => {
    const x = PLOT.left + index * LEGEND_PITCH;
    return [rect(x, 68, 11, 11, COLOURS[column]), text(x + 16, 78, column, 'font-size="12"')];
  });
}

function group(row: string, bars: Bar[], top: number, axis: Axis): string[] {
  const middle = top + (bars.length * BAR_PITCH) / 2 + 3;
  const shapes = bars.flatMap(({ column, median }, index) => {
    const y = top + index * BAR_PITCH;
    const end = axis.position(median);
    const style = column === 'forku' ? 'font-weight="bold"' : `fill="${FAINT_INK}"`;
    return [
      rect(PLOT.left, y, end - PLOT.left, BAR_PITCH - 2, COLOURS[column]),
      text(end + 5, y + 9.5, `${formatNumber(median)} ms`, `font-size="11" ${style}`),
    ];
  });
  return [text(PLOT.left - 10, middle, row, 'text-anchor="end" font-size="13"'), ...shapes];
}

export function drawChart(title: string, figures: Figure[]): string {
  const bars = figures.filter((figure): figure is Bar => figure.status === 'measured');
  if (bars.length === 0) throw new Error('no chart: the restore section measured nothing');
  const axis = logAxis(bars.map((bar) => bar.median));
  const groups: string[] = [];
  let bottom = PLOT.top;
  for (const row of distinct(bars.map((bar) => bar.row))) {
    const own = bars.filter((bar) => bar.row === row);
    groups.push(...group(row, own, bottom, axis));
    bottom += own.length * BAR_PITCH + GROUP_GAP;
  }
  const height = bottom + MARGIN + 4;
  const caption = 'Median time of the whole command. Logarithmic scale; shorter is better.';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}"`,
    `  viewBox="0 0 ${WIDTH} ${height}" font-family="Helvetica, Arial, sans-serif" fill="${INK}">`,
    rect(0, 0, WIDTH, height, '#ffffff'),
    text(MARGIN, 30, title, 'font-size="17" font-weight="bold"'),
    text(MARGIN, 49, caption, `font-size="12" fill="${FAINT_INK}"`),
    ...legend(bars),
    ...grid(axis, bottom),
    ...groups,
    '</svg>\n',
  ].join('\n');
}
