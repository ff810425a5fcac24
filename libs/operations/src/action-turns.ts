/** Takes this node's actions on one message or dead letter in turn, so that each can see what the last one wrote. */
export class ActionTurns {
  private readonly lasts = new Map<string, Promise<unknown>>();

  take<T>(id: string, action: () => Promise<T>): Promise<T> {
    const result = (this.lasts.get(id) ?? Promise.resolve()).then(action);
    const leave = () => this.lasts.get(id) === last && this.lasts.delete(id);
    const last: Promise<unknown> = result.then(leave, leave);
    this.lasts.set(id, last);
    return result;
  }
}
