/** An item's place in a line, by which it can leave from anywhere. */
export interface Place<Item> {
  item: Item | undefined;
  before: Place<Item> | undefined;
  after: Place<Item> | undefined;
}

/**
 * Items in the order of their arrival. A `Set` would do, but the tables that it outgrows keep their items until a full
 * collection, so every payload that passed through one would be copied to the old generation.
 */
export class Line<Item> {
  size = 0;
  private head: Place<Item> | undefined;
  private tail: Place<Item> | undefined;

  get first(): Item | undefined {
    return this.head?.item;
  }

  add(item: Item): Place<Item> {
    const place: Place<Item> = { item, before: this.tail, after: undefined };
    if (this.tail) this.tail.after = place;
    else this.head = place;
    this.size++;
    return (this.tail = place);
  }

  /** False when it had left already. */
  remove(place: Place<Item> | undefined): boolean {
    if (place?.item === undefined) return false;
    const { before, after } = place;
    if (before) before.after = after;
    else this.head = after;
    if (after) after.before = before;
    else this.tail = before;
    place.item = place.before = place.after = undefined;
    this.size--;
    return true;
  }

  toArray(): Item[] {
    const items: Item[] = [];
    for (let place = this.head; place?.item !== undefined; place = place.after) items.push(place.item);
    return items;
  }
}
