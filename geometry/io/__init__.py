"""Reading CAD files into meshes."""
