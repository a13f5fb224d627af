import { type Command, InvalidArgumentError, Option } from 'commander';
import { OptionError, type Rule, resolveOptions, rules } from '../options.js';
import { discreet } from './discreet.js';
import { EXIT, Exit } from './exit.js';
import { addSourceFlags, sourceFrom } from './source-flags.js';
import { addVerb, type CommonFlags } from './verb.js';

/** What does not look like a number stays text, so that the option's own check names it. */
export const toNumber = (text: string) => (text.trim() !== '' && Number.isFinite(Number(text)) ? Number(text) : text);

const PARSERS = {
  text: { value: '<value>', parse: (text: string) => text },
  number: { value: '<n>', parse: toNumber },
  numbers: {
    value: '<n,n,...>',
    parse: (text: string) => text.split(',').map((it) => toNumber(it.replace(/%\s*$/, ''))),
  },
  list: { value: '<flag>', parse: (text: string, earlier: string[] = []) => [...earlier, ...text.split(/\s+(?=-)/)] },
  pairs: {
    value: '<NAME=value>',
    parse(text: string, earlier: object = {}) {
      const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
      if (name === undefined) throw new InvalidArgumentError('It must have the form NAME=value.');
      return { ...earlier, [name]: value };
    },
  },
};

export const flagFor = (option: string) =>
  option
    .replace('.', '-')
    .replace('MiB', 'Mib')
    .replace(/[A-Z]/g, (it) => `-${it.toLowerCase()}`);

export function optionFor(name: string, { flag, help, default: fallback }: Rule): Option | undefined {
  if (!flag) return undefined;
  if (flag === 'switch') return new Option(`--${fallback ? 'no-' : ''}${flagFor(name)}`, help);
  const { value, parse } = PARSERS[flag];
  const description = String(fallback ?? '') === '' ? help : `${help} (default: ${fallback})`;
  return new Option(`--${flagFor(name)} ${value}`, description).argParser(parse as (text: string) => unknown);
}

export function addStart(program: Command): void {
  const verb = addVerb(program, 'start', 'run a deployment in the foreground', [
    'start',
    'start --root /srv/shop --workers max --ready-path /health --env PORT=8080',
    'start --canary 5,25,50 --metrics-port 9464',
    'start --source https://config.example.com/shop/version.txt',
    'start --fleet-url redis://redis.internal --fleet-app shop',
  ]);
  const flags = Object.entries(rules)
    .flatMap(([name, rule]): [string, Rule][] =>
      rule.fields ? Object.entries(rule.fields).map(([field, it]) => [`${name}.${field}`, it]) : [[name, rule]],
    )
    .map(([name, rule]) => ({ name, option: optionFor(name, rule) }));
  for (const { option } of flags) if (option) verb.addOption(option);
  verb.option('--canary [steps]', 'use a canary, with these steps or the default ones', PARSERS.numbers.parse);
  addSourceFlags(discreet(verb));

  verb.action((given: Record<string, unknown>) => {
    const { root, name = 'verswitch' } = program.opts<CommonFlags>();
    const options: Record<string, unknown> = { root, name, fetchExpectedVersion: sourceFrom(given) };
    if (given.canary) options.canary = given.canary === true ? {} : { steps: given.canary };
    for (const { name: path, option } of flags) {
      const value = option && given[option.attributeName()];
      const [outer = path, inner] = path.split('.');
      if (value !== undefined) options[outer] = inner ? { ...(options[outer] as object), [inner]: value } : value;
    }
    if (options.fleet) {
      if (given.source) throw new Exit(EXIT.usage, '--source cannot go with a fleet, which makes Redis the source.');
      options.fleet = { url: process.env.VERSWITCH_FLEET_URL, ...options.fleet };
    }
    const { startSupervisor } = require('../primary/supervisor.js') as typeof import('../primary/supervisor.js');
    try {
      startSupervisor(resolveOptions(options));
    } catch (error) {
      throw error instanceof OptionError ? new Exit(EXIT.usage, `--${flagFor(error.option)} ${error.problem}`) : error;
    }
  });
}
