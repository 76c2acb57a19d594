/** Runs `body` with what the test harness needs of a tap test, and undoes its work in reverse. */
export async function scoped(body) {
  const undo = [];
  try {
    return await body({ teardown: (action) => undo.push(action), comment: console.error });
  } finally {
    while (undo.length > 0) await undo.pop()();
  }
}
