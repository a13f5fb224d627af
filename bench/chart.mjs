// Draws the rows that have a `chart` title as panels of bars, side by side.
const PANEL = { width: 310, label: 128, bar: 125, row: 26, top: 44 };

function drawPanel({ chart, format, values }, index) {
  const longest = Math.max(1, ...Object.values(values));
  const bars = Object.entries(values).map(([name, value], row) => {
    const y = PANEL.top + row * PANEL.row;
    const width = Math.round((PANEL.bar * value) / longest);
    const [fill, weight] = name === 'verswitch' ? ['#1a7f37', 700] : ['#8c959f', 400];
    return `<g font-weight="${weight}"><text y="${y + 13}">${name}</text>
<rect x="${PANEL.label}" y="${y}" width="${width}" height="18" fill="${fill}"/>
<text x="${PANEL.label + width + 6}" y="${y + 13}">${format(value)}</text></g>`;
  });
  const [title, unit = ''] = chart.split(', ');
  return `<g transform="translate(${16 + index * PANEL.width} 8)">
<text y="16" font-size="14" font-weight="700">${title}</text><text y="32" fill="#59636e">${unit}</text>
${bars.join('\n')}</g>`;
}

export function drawChart(rows) {
  const panels = rows.filter(({ chart }) => chart);
  const width = 16 + panels.length * PANEL.width;
  const height = PANEL.top + 16 + PANEL.row * Math.max(...panels.map(({ values }) => Object.keys(values).length));
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" role="img" font-family="sans-serif" font-size="12" fill="#1f2328">
<title>verswitch beside other supervisors</title>
<rect width="100%" height="100%" fill="#fff"/>
${panels.map(drawPanel).join('\n')}
</svg>
`;
}
