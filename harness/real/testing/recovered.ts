// `recover`, in the test's own process.
import { ImageFile } from '../../io/image-file.ts';
import { writeImage } from '../../io/output.ts';
import { recoverImage } from '../recover-image.ts';

/** The report, with both listings. */
export async function recovered(path, output?) {
  const crashed = await ImageFile.open(path);
  try {
    const { report, image } = recoverImage(path, crashed, { tree: true, journal: true });
    if (output) writeImage(output, image);
    return report;
  } finally {
    crashed.close();
  }
}
