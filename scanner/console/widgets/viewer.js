// The layers of a drawing, the probe and the live readings, as one object of a three.js scene.
import { THREE } from "nicegui-scene";

const EDGE_DEG = 30;
const NEVER_HIT = () => {};

function unpacked(text) {
  return new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function joined(first, second) {
  const both = new Float32Array(first.length + second.length);
  both.set(first);
  both.set(second, first.length);
  return both;
}

function emptied(group) {
  group.traverse((one) => (one.geometry?.dispose(), one.material?.dispose()));
  group.clear();
}

export default class Contents {
  create_mesh(palette) {
    this.palette = palette.map((colour) => new THREE.Color(colour));
    [this.layers, this.probe, this.live, this.landmark] = [0, 1, 2, 3].map(() => new THREE.Group());
    this.clear_readings();
    return new THREE.Group().add(this.layers, this.probe, this.live, this.landmark);
  }

  show(layers) {
    emptied(this.layers);
    for (const layer of layers) {
      const shares = layer.shares && unpacked(layer.shares);
      const geometry = this.geometry(unpacked(layer.points), shares);
      const look = shares ? { vertexColors: true } : { color: layer.colour };
      for (const object of this[layer.kind](layer, geometry, look)) {
        if (!(layer.clickable && object.isMesh)) object.raycast = NEVER_HIT;
        this.layers.add(object);
      }
    }
  }

  solid(layer, geometry, look) {
    geometry.computeVertexNormals();
    const Material = look.vertexColors ? THREE.MeshBasicMaterial : THREE.MeshLambertMaterial;
    // Marks lie on a painted field, and that lies on the skin. Each must show over the next.
    const offset = look.vertexColors ? 5 : layer.opacity === 1 ? 6 : 1;
    const material = new Material({
      ...look,
      side: THREE.DoubleSide,
      opacity: layer.opacity,
      transparent: layer.opacity < 1,
      depthWrite: layer.opacity === 1,
      polygonOffset: true,
      polygonOffsetFactor: offset,
      polygonOffsetUnits: offset,
    });
    const mesh = new THREE.Mesh(geometry, material);
    if (!layer.outlined) return [mesh];
    return [mesh, ...this.lines({}, new THREE.EdgesGeometry(geometry, EDGE_DEG), { color: "#555555" })];
  }

  lines(layer, geometry, look) {
    const through = { depthTest: !layer.showsThrough, transparent: Boolean(layer.showsThrough) };
    const lines = new THREE.LineSegments(geometry, new THREE.LineBasicMaterial({ ...look, ...through }));
    lines.renderOrder = layer.showsThrough ? 1 : 0;
    return [lines];
  }

  marks(layer, geometry, look) {
    const material = new THREE.PointsMaterial({ ...look, size: layer.size, sizeAttenuation: false });
    return [new THREE.Points(geometry, material)];
  }

  geometry(points, shares) {
    const geometry = new THREE.BufferGeometry();
    geometry.setAttribute("position", new THREE.BufferAttribute(points, 3));
    if (shares) {
      const colours = new Float32Array(points.length);
      const last = this.palette.length - 1;
      shares.forEach((share, row) => {
        this.palette[Math.round(Math.min(Math.max(share || 0, 0), 1) * last)].toArray(colours, 3 * row);
      });
      geometry.setAttribute("color", new THREE.BufferAttribute(colours, 3));
    }
    return geometry;
  }

  build_probe(tipRadius, shaftRadius, length) {
    emptied(this.probe);
    const shaft = new THREE.CylinderGeometry(shaftRadius, shaftRadius, length).translate(0, length / 2, 0);
    for (const geometry of [new THREE.SphereGeometry(tipRadius, 20, 12), shaft]) {
      const part = new THREE.Mesh(geometry, new THREE.MeshLambertMaterial({ color: "#d55e00" }));
      part.raycast = NEVER_HIT;
      this.probe.add(part);
    }
    this.probe.visible = false;
  }

  place_probe(position, shaft) {
    this.probe.visible = true;
    this.probe.position.set(...position);
    const along = new THREE.Vector3(...shaft).normalize();
    this.probe.quaternion.setFromUnitVectors(new THREE.Vector3(0, 1, 0), along);
  }

  mark(point) {
    emptied(this.landmark);
    const look = { color: "#009e73", depthTest: false, transparent: true };
    if (point) this.landmark.add(...this.marks({ size: 14 }, this.geometry(new Float32Array(point)), look));
    this.landmark.renderOrder = 2;
  }

  clear_readings() {
    this.points = this.values = new Float32Array();
    emptied(this.live);
  }

  add_readings(points, values, low, high) {
    this.points = joined(this.points, unpacked(points));
    this.values = joined(this.values, unpacked(values));
    const shares = this.values.map((value) => Math.log(Math.max(value, low) / low) / Math.log(high / low));
    const size = this.values.length > 2000 ? 5 : 11;
    emptied(this.live);
    this.live.add(...this.marks({ size }, this.geometry(this.points, shares), { vertexColors: true }));
    this.live.name = "readings";
  }
}
