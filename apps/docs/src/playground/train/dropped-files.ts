export const MAX_FILES = 50_000;

/** It stops looking once it has too many. */
async function filesIn(entry: FileSystemEntry): Promise<File[]> {
  if (entry.name.startsWith('.')) return [];
  if (entry.isFile)
    return [await new Promise<File>((...ends) => (entry as FileSystemFileEntry).file(...ends))];
  const reader = (entry as FileSystemDirectoryEntry).createReader();
  let files: File[] = [];
  // A reader gives a folder in parts, and then an empty one.
  for (;;) {
    const entries = await new Promise<FileSystemEntry[]>((...ends) => reader.readEntries(...ends));
    if (entries.length === 0 || files.length > MAX_FILES) return files;
    for (const inner of entries) if (files.length <= MAX_FILES) files = files.concat(await filesIn(inner));
  }
}

/** The files of a drop, with those in its folders. */
export async function droppedFiles({ dataTransfer }: DragEvent): Promise<File[]> {
  const lists = [...(dataTransfer?.items ?? [])].map((item) => {
    const entry = item.webkitGetAsEntry();
    return entry?.isDirectory ? filesIn(entry) : (item.getAsFile() ?? []);
  });
  return (await Promise.all(lists)).flat();
}
