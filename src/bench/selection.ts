import type { Case, Section } from './bench.js';

function matches(pattern: string, section: Section, item: Case): boolean {
  return [section.name, item.name, `${section.name}/${item.name}`].includes(pattern);
}

/** Keeps the cases that any pattern names, as SECTION, CASE or SECTION/CASE. */
export function select(sections: Section[], patterns: string[]): Section[] {
  return sections
    .map((section) => ({
      ...section,
      cases: section.cases.filter((item) => patterns.some((it) => matches(it, section, item))),
    }))
    .filter((section) => section.cases.length > 0);
}
