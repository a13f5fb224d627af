// The demo's output. On a terminal the counts stay at the bottom and change in place; a pipe gets a line a second.
import { stripVTControlCharacters, styleText } from 'node:util';

const { stdout } = process;
const isLive = stdout.isTTY && process.env.TERM !== 'dumb';
const paint = (colour, text) => (isLive && !process.env.NO_COLOR ? styleText(colour, text) : text);
const number = (count) => count.toLocaleString('en-US');
const BAR = 20;

export class Screen {
  #tally;
  #timer;
  #rows = 0;
  /** The answers of each version at the last few redraws, for its present share. */
  #recent = [];

  heading(text) {
    this.#print(`\n${paint('bold', text)}`);
  }

  logLine({ level, msg }) {
    this.#print(`  ${paint(level >= 50 ? 'red' : 'dim', msg)}`);
  }

  follow(tally) {
    this.#tally = tally;
    this.#timer = setInterval(() => (isLive ? this.#redraw() : this.#print(this.#oneLine())), isLive ? 100 : 1000);
  }

  summary(problem) {
    clearInterval(this.#timer);
    const { versions, lost } = this.#tally ?? { versions: new Map(), lost: 0 };
    this.#tally = undefined;
    this.heading('Summary');
    let sent = lost;
    for (const [version, { answers, errors }] of versions) {
      sent += answers;
      this.#print(`  ${version} answered ${number(answers)} requests${errors ? `, ${errors} of them with 500` : ''}`);
    }
    this.#print(`  ${paint(lost ? 'red' : 'green', `${number(lost)} of ${number(sent)} requests lost`)}`);
    if (problem) this.#print(paint('red', `The demo did not finish: ${problem}`));
  }

  #oneLine() {
    const counts = [...this.#tally.versions].map(([version, { answers }]) => `${version} ${number(answers)}`);
    return `    answered: ${counts.join(', ')}; lost: ${this.#tally.lost}`;
  }

  #print(text) {
    this.#erase();
    console.log(text);
    if (isLive && this.#tally) this.#redraw();
  }

  #erase() {
    if (this.#rows > 0) stdout.write(`\u001b[${this.#rows}F\u001b[J`);
    this.#rows = 0;
  }

  #redraw() {
    const { versions, lost } = this.#tally;
    const now = new Map([...versions].map(([version, { answers }]) => [version, answers]));
    this.#recent = [...this.#recent.slice(-4), now];
    const since = (version) => now.get(version) - (this.#recent[0].get(version) ?? 0);
    const total = [...now.keys()].reduce((sum, version) => sum + since(version), 0);
    const lines = [...versions].map(([version, { answers, errors }]) => {
      const bar = '█'.repeat(Math.ceil((BAR * since(version)) / (total || 1))).padEnd(BAR, '·');
      return `  ${version.padEnd(4)} ${paint(errors ? 'red' : 'cyan', bar)} ${number(answers).padStart(7)} answered`;
    });
    const block = ['', ...lines, `  ${paint(lost ? 'red' : 'green', `lost ${number(lost).padStart(BAR + 8)}`)}`];
    const rowsOf = (line) => Math.ceil(stripVTControlCharacters(line).length / (stdout.columns || 80)) || 1;
    this.#erase();
    console.log(block.join('\n'));
    this.#rows = block.reduce((sum, line) => sum + rowsOf(line), 0);
  }
}
