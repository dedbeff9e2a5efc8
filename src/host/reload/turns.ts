/** Keeps changes in the order of their calls. Only those that each concern another receiver may overlap. */
export class Turns {
  #forAll: Promise<unknown> = Promise.resolve();
  readonly #forOne = new Map<string, Promise<unknown>>();

  forAll<Result>(work: () => Promise<Result>): Promise<Result> {
    const done = Promise.allSettled([this.#forAll, ...this.#forOne.values()]).then(work);
    this.#forAll = done;
    this.#forOne.clear();
    return done;
  }

  forOne(id: string, work: () => Promise<void>): Promise<void> {
    const done = Promise.allSettled([this.#forAll, this.#forOne.get(id)]).then(work);
    this.#forOne.set(id, done);
    return done;
  }
}
