/** The result of `powercut litmus`, for people. */
import type { LitmusCell, LitmusReport } from './litmus.generated.ts';
import { printable, table } from './plain-text.ts';

const MOST_PROBLEMS = 5;

function mark({ holds }: LitmusCell): string {
  return holds === null ? '?' : holds ? '.' : 'x';
}

export function litmusText({ verdict, kernel, fs = 'ext3', blockSize = 1024, columns, rows }: LitmusReport): string {
  const format = fs === 'ext3' && blockSize === 1024 ? '' : ` --fs ${fs} --block-size ${blockSize}`;
  const options = columns.map((column) => column.options).join('  ');
  const problems = rows.flatMap(({ workload, cells }) =>
    cells.flatMap(({ problem }, at) => (problem ? [`  ${workload}, ${columns[at].name}: ${printable(problem)}`] : [])),
  );
  return [
    ...table([
      ['property', ...columns.map(({ name }) => name), 'workload'],
      ...rows.map(({ property, workload, cells }) => [property, ...cells.map(mark), workload]),
    ]),
    '',
    `x  some crash breaks the property    .  ${kernel === undefined ? 'no crash does' : `none was seen on Linux ${printable(kernel)}`}${verdict === 'pass' ? '' : '    ?  not every state was covered'}`,
    `To see the outcomes behind a cell: powercut ${kernel === undefined ? 'run' : 'linux'}${format} --torn${options && ' -o OPTIONS'} --workload WORKLOAD`,
    ...(options ? [`The columns' OPTIONS: ${options}`] : []),
    ...(verdict === 'pass' ? [] : ['', verdict.toUpperCase(), ...problems.slice(0, MOST_PROBLEMS)]),
  ].join('\n');
}
